"""Baselines that are proposed, due for renewal, or come back with their device."""

import re
import time
from dataclasses import replace

import pytest

from lungwatch.baseline.placement import Placement
from lungwatch_host.clinic import baseline_readings, baseline_versions, erasure
from lungwatch_host.db import baseline_flags, devices, readings
from lungwatch_host.web import facts
from lungwatch_host.web.form_guard import digests_of
from lungwatch_host.worker.ingest import ingest
from tests.host.web.household import Household, examined
from tests.postgres import ON_BOTH_ENGINES
from tests.processes import in_process, run_in_process
from tests.samples import status_message

ACCEPT, PROPOSED, DUE = "Accept baseline", "Baseline proposed", "Baseline due for renewal"
RENEW = "another model made the baseline, so the comparison is less sure; renew it"


def profiles(*seeds):
    return tuple(examined(seed).profile for seed in seeds)


@ON_BOTH_ENGINES
def test_three_calm_days_are_proposed_and_one_click_sends_just_what_was_shown(home, nurse):
    home.well(4, 3)
    assert (PROPOSED in home.worklist(), home.form(ACCEPT)) == (False, None)
    home.well(2)
    assert (PROPOSED in home.worklist(), home.in_use()) == (True, None)
    assert "Simulated 01" in nurse.words("/?state=baseline-proposed")
    assert "Readings 1 , 2 , 3 raised no concern" in nurse.words(home.page)
    assert nurse.get(f"{home.page}/baseline").text.count(" checked") == 3

    accept = home.form(ACCEPT)
    home.well(1)
    assert "Baseline 1, of 3 reading(s), is on its way" in accept()
    assert home.in_use().content.recordings == profiles(0, 1, 2)
    assert PROPOSED not in nurse.words("/")
    assert "baseline 1 has been sent" in accept()
    assert [x.action for x in home.ward.rows("audit")].count("sent baseline 1") == 1


def test_a_sound_baseline_is_never_offered_for_replacement(home, nurse):
    home.with_baseline().well(4, 3, 2, 1)
    assert (PROPOSED in home.worklist(), home.form(ACCEPT)) == (False, None)
    seen = digests_of(facts.of_baselines(home.assignment))
    action = f"{home.page}/baseline/proposal"
    said = nurse.submit(home.page, action, reading=["5", "6", "7"], seen=seen)
    assert ("not due for renewal" in said, home.in_use().version.number) == (True, 1)


@pytest.mark.parametrize("news", ["wheeze", "heard", "poor", "fast elsewhere", "another device"])
def test_a_proposal_is_withdrawn_by_news_and_its_stale_page_sends_nothing(home, news):
    home.well(4, 3, 2)
    accept = home.form(ACCEPT)
    assert PROPOSED in home.worklist()
    if news == "wheeze":
        home.wheezy(1)
    elif news == "fast elsewhere":
        home.well(1, placement=Placement("back"), rate_per_min=40)
    elif news == "another device":
        give(home, "spare")
    else:
        home.correct(2, "continuous" if news == "heard" else "poor")
    assert (PROPOSED in home.worklist(), home.form(ACCEPT)) == (False, None)
    assert ("has changed since you opened it" in accept(), home.in_use()) == (True, None)


def test_readings_from_during_an_alert_are_left_out(home, nurse):
    home.well(13, 12.9, rate_per_min=40)
    home.well(9.5)  # past the recovery, and the alert has not yet ended
    home.well(9, 8, 7, 6)
    ended_s = home.ward.alert_of(home.first).ended_s
    assert time.time() - ended_s == pytest.approx(8 * 86400, abs=600)
    assert "Readings 5 , 6 , 7 raised no concern" in nurse.words(home.page)


def test_old_readings_and_one_recording_played_thrice_are_not_proposed(home):
    home.well(20, 19, 18)
    assert home.form(ACCEPT) is None
    for days_ago in (3, 2, 1):
        home.measure(examined(0), days_ago)
    assert home.form(ACCEPT) is None


def test_very_many_readings_are_sampled_over_all_their_days(home, monkeypatch):
    monkeypatch.setattr(baseline_readings, "_MOST_READ", 5)
    home.well(4, 3.9, 3, 2.9, *(1 - n / 1000 for n in range(6)))
    assert "Baseline 1, of 5 reading(s)" in home.form(ACCEPT)()


@pytest.mark.parametrize(
    "numbers", [[], ["1", "2"], ["1", "2", "4"], ["x"], ["9" * 30], ["\u0661"]]
)
def test_readings_that_were_not_proposed_are_refused(home, ward, nurse, numbers):
    home.well(4, 3, 2)
    Household(ward, nurse, "Simulated 02").well(1)
    said = nurse.submit(home.page, f"{home.page}/baseline/proposal", reading=numbers)
    assert ("Not done" in said, home.in_use()) == (True, None)


def test_nothing_is_proposed_over_a_baseline_that_a_restore_lost(home):
    home.well(4, 3, 2)
    home.report_status(baseline_version=3)
    assert home.form(ACCEPT) is None


def test_the_worklist_reads_only_the_readings_of_its_page(home, nurse, monkeypatch):
    home.well(4, 3, 2)
    home.worklist()
    with home.ward.database.reading() as db:
        assert baseline_flags.needing_review(db, "", 10) == []
    home.report_status()
    with home.ward.database.reading() as db:
        assert baseline_flags.needing_review(db, "", 10) == []
    monkeypatch.setattr(
        readings, "with_numbers", lambda _, numbers: numbers and pytest.fail("read")
    )
    assert f"{PROPOSED} 1" in nurse.words("/?state=alert")


@ON_BOTH_ENGINES
def test_a_new_model_makes_it_due_only_if_the_device_cannot_score_it_again(home, nurse):
    home.with_baseline().report_status("new")
    home.well(9)
    assert DUE not in home.worklist()
    home.well(8, note=RENEW)
    assert f"{DUE} the device now runs another model" in home.worklist()
    assert "Baseline 1 is due for renewal" in nurse.words(home.page)
    assert (home.form(ACCEPT), home.ward.rows("alerts")) == (None, [])

    home.report_status(examined(0).report.model_version)
    assert DUE not in home.worklist()
    home.report_status("new")
    home.well(7, note=RENEW)
    assert PROPOSED in home.worklist()
    home.form(ACCEPT)()
    assert (home.in_use().content.model_version, DUE in nurse.words("/")) == ("new", False)


def test_a_due_baseline_stays_due_with_a_prototype_and_its_proposal_keeps_that(home, nurse):
    home.with_baseline().report_status("new")
    home.wheezy(12, 11.9, note=RENEW)
    home.well(11, 10, 9.5, note=RENEW)
    home.form("Send as obstructed prototype", "/baseline?flare=1")()
    states = home.in_use().content.states
    assert (len(states), DUE in home.worklist()) == (1, True)
    home.well(8, 7, 6, note=RENEW)
    home.form(ACCEPT)()
    assert (home.in_use().version.is_renewal, home.in_use().content.states) == (True, states)


def test_a_released_baseline_is_due_before_any_reading_and_is_not_renewed_in_a_circle(home):
    home.is_released_software = True
    home.with_baseline()
    assert "the device needs an update" in home.worklist()
    home.well(13, 12, 11)
    assert home.form(ACCEPT) is None
    home.report_status("new")
    assert "the device now runs another model" in home.worklist()
    home.is_released_software = False
    home.well(3, 2, 1)
    home.form(ACCEPT)()
    assert DUE not in home.worklist()


def test_the_baseline_of_a_site_that_was_given_up_is_not_due(home):
    home.is_released_software = True
    home.with_baseline().well(1, placement=Placement("back"))
    assert DUE not in home.worklist()


def give(home, device_id, days_ago=0.5):
    with home.ward.database.writing() as db:
        if device_id not in devices.all_ids(db):
            devices.register(db, device_id)
        return devices.assign(db, device_id, home.id, time.time() - days_ago * 86400)


@ON_BOTH_ENGINES
def test_a_device_that_comes_back_brings_its_patients_baseline_and_no_other(home, ward, nurse):
    home.with_baseline().wheezy(9, 8.9)
    home.close_alert()
    home.form("Send as obstructed prototype")()
    before, other = home.in_use(), Household(ward, nurse, "Simulated 02")

    give(other, "pi-1", 5)
    give(home, "spare", 5)
    assert (other.in_use(), home.in_use()) == (None, None)
    assert nurse.words(f"{home.page}/baseline").count("from another device") == 6
    assert "from another device" in nurse.submit(f"{home.page}/baseline", reading=["1", "2"])
    where = ("--clinic", ward.clinic.folder)
    refused = run_in_process("baseline", "make", "--device=spare", "--readings=1-3", *where)
    assert "from another device" in refused.stderr
    with ward.database.writing() as db:
        theirs = replace(before.content, recordings=profiles(8, 9), states=())
        baseline_versions.add_baseline(db, "pi-1", theirs, time.time())

    said = in_process("devices", "reassign", "pi-1", "--patient-id", home.id, *where)
    assert ("gets their baseline back" in said, home.in_use()) == (True, before)
    assert home.assignment.is_behind
    assert "from another device" not in nurse.words(f"{home.page}/baseline")
    chart = re.search("<figcaption>Breaths.*?</figure>", nurse.get(home.page).text, re.DOTALL)[0]
    assert (chart.count(">B1<"), chart.count('"usual"')) == (1, 2)

    in_process("baseline", "rollback", "--device", "pi-1", *where)
    assert home.in_use().content == replace(before.content, states=())
    assert "Baseline 4, of 3" in nurse.submit(f"{home.page}/baseline", reading=["1", "2", "3"])
    erasure.erase(ward.clinic, home.id)
    assert len(ward.rows("baselines")) == 1
    assert give(other, "pi-1", 0).wanted_version == 1
    assert other.in_use().content == theirs


def test_calm_days_before_and_after_a_device_was_away_count_together(home, nurse):
    home.well(4, 3)
    nurse.submit(f"{home.page}/care", f"{home.page}/release")
    give(home, "pi-1", 2.5)
    home.report_status()
    home.well(2)
    assert "Baseline 1, of 3 reading(s)" in home.form(ACCEPT)()


@pytest.mark.parametrize(("running", "wanted"), [(None, 2), (1, None), (2, 2), (3, 2)])
def test_an_adopted_device_is_not_sent_an_older_baseline_than_it_runs(home, running, wanted):
    content = home.with_baseline().in_use().content
    with home.ward.database.writing() as db:
        baseline_versions.add_baseline(db, "pi-1", content, time.time())
    status = status_message(replace(home.first, id="lost"), running)
    ingest(home.ward.database, [status], time.time())
    with home.ward.database.writing() as db:
        assert devices.assign(db, "pi-1", home.id, time.time(), "lost").wanted_version == wanted
