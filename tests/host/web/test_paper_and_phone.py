"""What can be read of a page in Chromium: as a PDF, and on a phone."""

import io
import time
import unicodedata
from dataclasses import replace
from itertools import combinations

import pypdf
import pytest

from lungwatch.analysis.report import Change
from lungwatch.protocol.messages import STATUS, Health
from lungwatch.triage.entries import EntryContent, RelieverTest
from lungwatch_host.clinic.alerts.concern_wording import describe_reason
from lungwatch_host.db import alerts, notes
from lungwatch_host.worker.ingest import ingest
from tests.host.web.test_browser import fits_the_screen
from tests.host.web.ward import CALM, DAY_S, FAST, WHEEZY, page_of
from tests.samples import EVERY_ANSWER, IN_A_HOME, SPIROMETRY, status_message

pytestmark = pytest.mark.browser

LEAST_LABEL_PX = 11
# Each label's size as it is drawn, after any scaling, and its box.
LABELS = """() => [...document.querySelectorAll("svg text")].map(text => {
  const {a, d} = text.getScreenCTM(), size = parseFloat(getComputedStyle(text).fontSize);
  const isOfAxis = text.parentNode.matches(".plot") && !text.matches(".event");
  return {words: text.textContent, px: size * Math.min(a, d), isOfAxis,
          ...text.getBoundingClientRect().toJSON()};
})"""


def write_note(ward, assignment, text, days_ago=0):
    note = notes.Note(None, time.time() - days_ago * DAY_S, "nurse", "", text)
    with ward.database.writing() as db:
        notes.add_note(db, assignment.patient_id, note)


def unspaced(text):
    return "".join(unicodedata.normalize("NFKC", text).split())


@pytest.fixture
def fullest(ward, baseline):
    """A patient with four alerts, long notes and thirteen charts."""
    report = replace(FAST, wheeze_share=0.1, crackles_per_breath=1.0)
    profile = replace(baseline.recordings[0], peak_flow_l_min=30.0)
    assignment = ward.patient("Simulated " * 20)
    for days_ago in (28, 20, 12, 4):
        ward.measure(assignment, report, WHEEZY, WHEEZY, days_ago=days_ago, profile=profile)
        text = f"{'A long note. ' * 250}{'x' * 300}\nAllergy number {days_ago}."
        write_note(ward, assignment, text, days_ago)
    test = RelieverTest(before_id="a", after_id="b", verdict="same", feeling="worse")
    ward.enter(assignment, EntryContent(reliever_test=test), SPIROMETRY, *[EVERY_ANSWER] * 3)
    ward.measure(assignment, IN_A_HOME)
    return assignment


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_all_of_the_fullest_summary_is_on_paper(ward, page, address, fullest, paper):
    page.goto(address + page_of(fullest, "/summary"))
    assert page.locator("figure").count() == 13
    sheets = pypdf.PdfReader(io.BytesIO(page.pdf(format=paper))).pages
    head = unspaced(page.locator(".summary > header").inner_text())
    texts = [unspaced(each.extract_text()) for each in sheets]
    assert (len(texts) > 1, all(head in each for each in texts)) == (True, True)
    printed = "".join(texts).replace(head, "")
    for words in page.locator(".summary > div :is(p, li, figcaption)").all_inner_texts():
        assert unspaced(words) in printed
    assert all(f"Allergynumber{each}." in printed for each in (28, 20, 12, 4))
    with ward.database.reading() as db:
        reasons = [x for each in alerts.newest_alerts(db, fullest.patient_id) for x in each.reasons]
    assert all(unspaced(describe_reason(each)) in printed for each in reasons)
    assert ("Alerts:4" in printed, "saturation89%" in printed) == (True, True)


def test_a_plain_summary_is_one_page_with_its_peak_and_who_heard_what(ward, nurse, page, address):
    peak = replace(WHEEZY, rate_per_min=23.0, change=Change(77.0, 9000.0, True, ("new wheeze",)))
    assignment = ward.patient("Simulated 01", WHEEZY, peak, days_ago=6)
    ward.measure(assignment, *[CALM] * 25, WHEEZY, WHEEZY)
    for days_ago in (90, 80, 70, 60):
        write_note(ward, assignment, f"Written {days_ago} days ago.", days_ago)
    with ward.database.writing() as db:
        for number, finding in ((28, "normal"), (29, "continuous")):
            notes.add_correction(db, number, notes.Correction(time.time(), "nurse", finding, ""))
    page.goto(address + page_of(assignment, "/summary"))
    (sheet,) = pypdf.PdfReader(io.BytesIO(page.pdf(format="Letter"))).pages
    peaks, latest = unspaced(sheet.extract_text()).split("Peakreadings")[1].split("Latestreadings")
    assert "rate23" in peaks
    for words in ("sound, confirmed by a clinician", "heard it (the device said: wheeze"):
        assert latest.count(unspaced(words)) == 1
    assert unspaced("Written 80 days ago. Not printed: 1 note from before") in latest


@pytest.mark.parametrize("width", [320, 768])
def test_every_charts_labels_can_be_read(page, address, fullest, width):
    page.set_viewport_size({"width": width, "height": 740})
    for rest in ("", "?days=365", "/summary", "/readings/1", "/handout"):
        page.goto(address + page_of(fullest, rest))
        labels = page.evaluate(LABELS)
        assert min(each["px"] for each in labels) >= LEAST_LABEL_PX, rest
        assert fits_the_screen(page), rest
        of_axes = [each for each in labels if each["isOfAxis"]]
        assert all(x["left"] >= 0 and x["right"] <= width for x in of_axes), rest
        for one, other in combinations(of_axes, 2):
            is_beside = one["right"] <= other["left"] or other["right"] <= one["left"]
            is_above = one["bottom"] <= other["top"] or other["bottom"] <= one["top"]
            assert is_beside or is_above, (rest, one["words"], other["words"])


def test_a_phone_shows_a_devices_health_and_a_readings_change(ward, page, address):
    assignment = ward.patient("Simulated 01", WHEEZY)
    message = status_message(assignment, 1)
    counts = {"uptime_s": 1, "gaps": 0, "audio_waiting": 0, "disk_free_mb": 900}
    health = Health(clock_trusted=True, temperature_c=50, under_voltage=True, faults=(), **counts)
    status = STATUS.encode(replace(STATUS.decode(message.payload), health=health))
    ingest(ward.database, [replace(message, payload=status)], time.time())
    page.set_viewport_size({"width": 375, "height": 740})
    for path, words in (
        ("/fleet", "supply is too weak"),
        (page_of(assignment, "/readings"), "4.2"),
    ):
        page.goto(address + path)
        box = page.locator("td").get_by_text(words).first.bounding_box()
        assert 0 <= box["x"] < box["x"] + box["width"] <= 375
