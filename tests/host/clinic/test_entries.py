"""Entries are stored as reliably as readings, and raise alerts by themselves."""

import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import permutations

import pytest

from lungwatch.baseline.placement import Placement
from lungwatch.protocol.care_plan import CarePlan
from lungwatch.triage.entries import Answers, EntryContent, EntryLimits
from lungwatch_host.clinic import care, flares, held_decisions, held_review
from lungwatch_host.clinic.alerts import triage
from lungwatch_host.clinic.baseline_readings import suggests_illness
from lungwatch_host.clinic.erasure import erase_patient
from lungwatch_host.clinic.plans.editing import save_plan
from lungwatch_host.db import dead_letters, devices, entries, held_readings, patients
from lungwatch_host.db.care_plans import WholePlan
from lungwatch_host.worker.ingest import ingest
from tests.host.patient import CALM, DAY_S, FAST, HOUR_S, Patient, words_of
from tests.postgres import ON_BOTH_ENGINES
from tests.samples import answers, entry_message, moment, status_message

WORRIED, CONTENT = answers(is_worried=True), answers(is_worried=False)
LOW = answers(saturation_percent=90)


def stored(patient, patient_id=None):
    with patient.database.reading() as db:
        return entries.newest_entries(db, patient_id or patient.id)


def set_plan(patient, patient_id=None, **fields):
    with patient.database.writing() as db:
        save_plan(db, patient_id or patient.id, WholePlan(CarePlan(**fields)), "n", patient.now_s)


def state_of(patient):
    with patient.database.reading() as db:
        return triage.alert_states(db, [patient.id])[patient.id]


@ON_BOTH_ENGINES
def test_an_entry_is_stored_once_and_alerts_with_no_reading(patient):
    message = patient.entry(WORRIED)
    id_ = json.loads(message.payload)["id"]
    results = [ingest(patient.database, [message] * count, patient.now_s) for count in (2, 1)]
    assert [set(each.stored["device"]) for each in results] == [{id_}] * 2
    assert [(x.counts["stored"], x.counts["repeated"]) for x in results] == [(1, 1), (0, 1)]
    (alert,) = patient.alerts
    assert (alert.level, words_of(alert)) == ("urgent", ["the patient or their carer is worried"])
    assert (len(stored(patient)), patient.events) == (1, [("raised", 1, ["worried"])])


@pytest.mark.parametrize("is_late", [False, True])
@pytest.mark.parametrize("act", ["acknowledge", "snooze", "close"])
def test_an_urgent_entry_comes_back_whatever_was_done_about_the_last(patient, act, is_late):
    patient.enters(WORRIED)
    digest = patient.alerts[0].digest
    patient.close() if act == "close" else patient.acknowledge(DAY_S if act == "snooze" else None)
    again = patient.entry(WORRIED)
    if is_late:
        patient.measures(CALM, after_s=60)
        patient.enters(CONTENT)
    assert patient.alerts[0].state != "new"
    alert = patient.deliver(again)[0]
    assert (alert.state, alert.level, alert.digest != digest) == ("new", "urgent", True)
    assert patient.events[-1][0] == ("raised" if act == "close" else "worsened")


@pytest.mark.parametrize("is_set_first", [True, False])
def test_a_peak_flow_is_judged_by_a_best_that_the_device_did_not_have(patient, is_set_first):
    steps = [
        lambda: patient.enters(EntryContent(answers=Answers(peak_flow_l_min=200))),
        lambda: set_plan(patient, limits=EntryLimits(best_peak_flow_l_min=500)),
    ]
    for step in steps[::-1] if is_set_first else steps:
        assert patient.alerts == []
        step()
    (alert,) = patient.alerts
    assert (alert.level, alert.reasons[0].peak.value) == ("urgent", 40)


def test_a_milder_entry_repeated_does_not_come_back_and_a_closed_one_stays_listed(patient):
    patient.measures(CALM)
    patient.enters(answers(woke_at_night=True))
    patient.acknowledge()
    assert patient.enters(answers(woke_at_night=True))[0].state == "acknowledged"
    patient.close()
    assert patient.states == ["reported"]
    patient.enters(answers(woke_at_night=False))
    assert patient.states == []


@pytest.mark.parametrize("has_clock", [True, False])
def test_the_order_of_arrival_does_not_change_what_is_open(clinic, has_clock):
    for number, order in enumerate(permutations(range(4))):
        patient = Patient(clinic.database, f"device-{number}")
        undated = {"taken": moment(trusted=False), "sent": moment(5, 0, False, "later")}
        times = {} if has_clock else undated
        messages = [
            patient.message(CALM, **times),
            patient.entry(CONTENT, after_s=3 * DAY_S, **times),
            patient.entry(WORRIED, **times),
            patient.message(CALM, after_s=60, **times),
        ]
        for index in order:
            patient.now_s += 20
            patient.deliver(messages[index])
        assert [each.kind for each in state_of(patient).triage.uncleared] == ["worried"], order
        assert [(x.level, x.ended_s) for x in patient.alerts] == [("urgent", None)], order
        assert [each.entry.sequence for each in stored(patient)] == [2, 1], order


def test_an_undated_reading_from_before_an_entry_cannot_clear_it(patient):
    held_up = patient.message(CALM, taken=moment(trusted=False))
    patient.enters(WORRIED)
    patient.now_s += 3 * DAY_S
    patient.deliver(held_up)
    assert [each.kind for each in state_of(patient).triage.uncleared] == ["worried"]


def test_an_entry_from_a_restored_card_counts_as_of_its_own_time(patient):
    patient.measures(*[CALM] * 10)
    (alert,) = patient.enters(WORRIED, after_reading=1)
    assert (alert.state, alert.began_s) == ("new", patient.now_s)


def test_an_entry_that_was_over_before_it_arrived_is_still_shown(patient):
    late = patient.entry(LOW)
    patient.measures(*[CALM] * 8)
    (alert,) = patient.deliver(late)
    assert (alert.level, alert.state, patient.states) == ("urgent", "ended", ["unseen"])


def test_an_urgent_entry_is_not_hidden_by_a_milder_one_in_its_backlog(patient):
    backlog = [patient.entry(answers(temperature_c=each)) for each in (34.9, 39.5)]
    patient.measures(CALM, after_s=60)
    assert patient.deliver(*backlog)[0].level == "urgent"


def test_an_entry_does_not_end_a_silence(patient):
    patient.measures(CALM)
    assert [each.peak.kind for each in patient.waits(2.1 * DAY_S)[0].reasons] == ["silence"]
    patient.enters(CONTENT)
    (alert,) = patient.waits(HOUR_S)
    assert (alert.ended_s, "not-measuring" in patient.states) == (None, True)


def test_a_wrong_clock_dates_an_entry_as_it_does_a_reading(patient):
    patient.measures(CALM)
    reading_s = patient.now_s
    patient.enters(WORRIED, taken=moment(unix_time_s=4e9))
    (taken,) = (each.taken for each in stored(patient))
    assert (taken.earliest_s, taken.latest_s) == (reading_s, patient.now_s)


def test_new_limits_and_a_new_age_judge_entries_again(patient):
    set_plan(patient, limits=EntryLimits(88))
    assert patient.enters(LOW) == []
    set_plan(patient)
    assert words_of(patient.alerts[0]) == ["reports saturation 90%: under the limit of 92%"]
    set_plan(patient, limits=EntryLimits(88))
    assert patient.alerts[0].ended_s is not None

    assert patient.enters(answers(temperature_c=38.2))[0].level == "review"
    born = datetime.fromtimestamp(patient.now_s, UTC).date() - timedelta(100)
    with patient.database.writing() as db:
        care.change_details(db, patient.id, patients.Details("a", born), patient.now_s)
    assert (patient.alerts[0].level, patient.alerts[0].state) == ("urgent", "new")


def test_a_correction_keeps_an_entrys_concern_and_does_not_tell_of_it_again(patient):
    patient.measures(CALM)
    patient.enters(WORRIED)
    patient.acknowledge()
    (alert,) = patient.correct("normal")
    assert (alert.state, len(patient.events)) == ("acknowledged", 1)


def test_giving_up_the_unnamed_site_does_not_drop_an_entrys_concern(patient):
    patient.measures(FAST, FAST)
    patient.measures(*[CALM] * 16, placement=Placement("back", None))
    patient.enters(WORRIED)
    patient.close()
    assert [each.kind for each in state_of(patient).triage.uncleared] == ["worried"]


def test_days_with_symptoms_are_not_calm_and_are_no_flares_sound(patient):
    patient.enters(answers(breathlessness="worse"))
    patient.close()
    (alert,) = patient.alerts
    days = [suggests_illness(alert, patient.now_s + x * DAY_S) for x in (-1.5, -0.5, 0.5, 1.5)]
    assert (days, flares.may_be_flare(alert)) == ([False, True, True, False], False)


@ON_BOTH_ENGINES
def test_an_entry_in_doubt_is_held_and_judged_as_its_patients_when_assigned(patient):
    with patient.database.writing() as db:
        next_id = patients.add_patient(db, "Simulated 02", None, patient.now_s)
        second = devices.assign(db, "device", next_id, patient.now_s + 120)
    set_plan(patient, next_id, limits=EntryLimits(best_peak_flow_l_min=600))
    in_time = patient.entry(CONTENT, after_s=60)
    patient.now_s += 600
    patient.deliver(status_message(second))
    doubtful = patient.entry(replace(answers(peak_flow_l_min=250), best_peak_flow_l_min=260))
    result = ingest(patient.database, [in_time, doubtful], patient.now_s)
    assert (result.counts["held"], len(result.stored["device"])) == (1, 2)
    assert (len(stored(patient)), stored(patient, next_id)) == (1, [])

    with patient.database.writing() as db:
        (group,) = held_review.held_groups(db)
        (held,) = group.readings
        assert group.warnings(held) == ["peak flow 42% of their best, for Simulated 02"]
        assert held_readings.count_waiting(db) == (1, 1)
        held_decisions.assign(db, [held.number], next_id, patient.now_s)
    assert ingest(patient.database, [doubtful], patient.now_s).counts["repeated"] == 1
    assert [each.entry.content.percent_of_best for each in stored(patient, next_id)] == [42]
    with patient.database.reading() as db:
        assert triage.alert_states(db, [next_id])[next_id].triage.calling_for_help


def test_an_entry_from_a_twin_card_is_held(patient):
    for stream_id in ("one", "two", "one"):
        patient.enters(CONTENT, stream_id=stream_id)
    with patient.database.reading() as db:
        assert [each.reason for each in held_readings.find_waiting(db)] == ["two cards"]


@ON_BOTH_ENGINES
def test_an_erased_patients_entries_are_deleted_and_late_ones_dropped(patient):
    patient.enters(WORRIED)
    set_plan(patient, action_plan="Simulated")
    late = patient.entry(LOW)
    with patient.database.writing() as db:
        erase_patient(db, patient.id, patient.now_s + 1)
    result = ingest(patient.database, [late], patient.now_s + 2)
    assert (result.counts["erased"], len(result.stored["device"]), stored(patient)) == (1, 1, [])


def test_an_entry_that_cannot_be_read_is_a_dead_letter_until_it_can(patient):
    patient.measures(CALM)
    good = entry_message(patient.assignment, LOW, taken=moment(unix_time_s=patient.now_s))
    for old, new, is_kept_whole in ((b":90", b":190", False), (b'"format":1', b'"format":2', True)):
        bad = replace(good, payload=good.payload.replace(old, new))
        result = ingest(patient.database, [bad], patient.now_s)
        assert (len(result.set_aside["device"]), patient.states) == (1, ["not-taken-in"])
        with patient.database.reading() as db:
            assert bool(dead_letters.of_newer_format(db, "", 9)) == is_kept_whole
    patient.deliver(good)
    assert patient.states == ["alert"]
