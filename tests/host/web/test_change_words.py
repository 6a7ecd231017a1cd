"""What a nurse reads of a change: clinical words, and where the sound was new."""

from dataclasses import replace

import pytest

from lungwatch.analysis.report import Change, Nearest, NewSound
from lungwatch.presentation import wording
from tests.host.web.ward import CALM, MARKUP, WHEEZY, page_of
from tests.processes import in_process

AS_RELEASED = Change(
    4.2,
    7636,
    True,
    ("expiration sounds different: model error 7636, usually 200",),
    (
        "spectra not compared, since the breathing differs: rate 30, usually 16",
        "spectra compared, though the sound suggests a peak flow 50 L/min, usually 20 L/min",
        "2 of 9 phases left out of the spectra, for their measured flow",
    ),
)


def test_the_releases_reasons_and_notes_are_shown_in_clinical_words(ward, nurse):
    report = replace(WHEEZY, change=AS_RELEASED)
    assignment = ward.patient("a", report, report)
    rests = ("", "/readings", "/readings/1", "/notes", "/baseline", "/summary")
    shown = [nurse.words(path) for path in ("/", *(page_of(assignment, x) for x in rests))]
    shown += [nurse.get(path).text for path in ("/worklist.csv", "/api/v1/alerts")]
    shown.append(in_process("alerts", "--clinic", ward.clinic.folder))
    for text in shown:
        assert "expiration sounds different from usual" in text
        assert [x for x in ("7636", "model error", "distance", "spectra") if x in text] == []
    assert "only for wheeze and crackles, since the breathing differs: rate 30" in shown[1]


@pytest.mark.parametrize(
    ("ratio", "words", "states"),
    [
        (1, "about as near to both this patient's b sound and their a one", ["b", "a"]),
        (1.19, "about as near to both this patient's b sound and their a one", ["b", "a"]),
        (1.2, "nearer to this patient's b sound than to their a one", ["b"]),
    ],
)
def test_a_close_call_between_states_is_said_to_be_one(ratio, words, states):
    nearest = Nearest("b", ratio, {"c": 90, "a": 10 * ratio, "b": 10})
    change = Change(2, 9, True, ("rate 30", "nearer to this patient's b sound"), nearest=nearest)
    assert wording.change_details(change) == ["rate 30", words]
    assert wording.nearest_states(change) == states


def test_a_states_name_stays_text_whatever_a_device_sends(ward, nurse):
    change = replace(CALM.change, nearest=Nearest(MARKUP, 1, {}))
    page = page_of(ward.patient("a", replace(CALM, change=change)))
    assert f"nearest to this patient's {MARKUP} sound" in nurse.words(page)
    assert "<img" not in nurse.get(page).text


def test_new_sound_is_on_the_timeline_and_in_words_with_no_audio(ward, nurse):
    tones = [NewSound(at, at + 1, "tone") for at in (1, 5, 9, 13)]
    change = replace(WHEEZY.change, new_sounds=(*tones, NewSound(15, 15.2, "bursts")))
    assignment = ward.patient("a", replace(WHEEZY, change=change), CALM)
    page = page_of(assignment, "/readings/1")
    assert (
        "New for this patient: whistling or humming at 1.0 to 2.0 s, 5.0 to 6.0 s, 9.0 to 10.0 s "
        "and 1 more; clicking or rubbing at 15.0 to 15.2 s."
    ) in nurse.words(page)
    text = nurse.get(page).text
    assert (text.count('class="new"'), "<audio" in text) == (5, False)
    assert '<svg x="25.00%" y="45" width="5.00%" height="18" class="new">' in text
    assert "New for this patient" not in nurse.words(page_of(assignment, "/readings/2"))
    nurse.submit(page, f"{page}/correction", finding="normal")
    assert nurse.get(page).text.count('class="new"') == 1


def test_analyze_says_and_draws_where_the_sound_was_new(baseline_file, well, wheezy, tmp_path):
    plot = tmp_path / "plot.svg"
    said = in_process("analyze", wheezy, "--baseline", baseline_file, "--plot", plot)
    assert ("New      whistling or humming at" in said, "New sound" in plot.read_text()) == (
        True,
        True,
    )
    in_process("analyze", well, "--baseline", baseline_file, "--plot", plot)
    assert "New sound" not in plot.read_text()
