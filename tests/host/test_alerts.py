from dataclasses import replace
from datetime import date, datetime

import pytest

from lungwatch._change.limits import age_group_of, limits_passed
from lungwatch._change.placement import Placement
from lungwatch._report import Change, Parts
from lungwatch_host._ingest import ingest
from lungwatch_host._store import alerts, fleet, patients
from tests.processes import in_process, run_in_process
from tests.samples import NOW_S, REPORT, UNUSABLE, moment, reading_message

DAY_S = 86400
WHEEZE = "wheeze in 4 of 9 expirations, usually none"


def scored(score):
    return replace(REPORT, change=Change(score, 200, score >= 1, (WHEEZE,) * (score >= 1)))


CALM, CHANGED, FAST = scored(0.4), scored(2.5), replace(REPORT, rate_per_min=31.0)


class Patient:
    """Measures twice a day, and each reading goes through ingest."""

    def __init__(self, clinic, assignment):
        self.clinic, self.assignment, self.sequence = clinic, assignment, 0

    def message(self, report, **changes):
        self.sequence += 1
        self.now_s = NOW_S + self.sequence * DAY_S / 2
        fields = {"sequence": self.sequence, "baseline_version": report.change and 1} | changes
        taken = moment(unix_time_s=self.now_s)
        return reading_message(self.assignment, report=report, taken=taken, **fields)

    def deliver(self, *messages):
        ingest(self.clinic.database, messages, self.now_s)
        with self.clinic.database.reading() as db:
            return alerts.newest_alerts(db, self.assignment.patient_id)

    def measures(self, *reports, **changes):
        return self.deliver(*[self.message(report, **changes) for report in reports])


@pytest.fixture
def patient(clinic, assign):
    return Patient(clinic, assign())


def test_odd_readings_between_calm_ones_raise_none(patient):
    assert patient.measures(*[scored(50), CALM, CALM, CALM] * 5) == []


def test_a_slight_change_alerts_once_it_has_lasted(patient):
    assert patient.measures(scored(1.1), scored(1.1)) == []
    assert len(patient.measures(*[scored(1.1)] * 5)) == 1


def test_an_episode_gives_one_alert_with_all_its_reasons(patient):
    (raised,) = patient.measures(CALM, CHANGED, CHANGED)
    assert raised.reasons == (f"changed from the baseline: {WHEEZE}",)
    assert (raised.began_s, raised.ended_s) == (patient.now_s, None)
    (alert,) = patient.measures(*[CHANGED, CALM, CALM] * 4, FAST, *[UNUSABLE] * 3)
    assert (alert.number, alert.began_s, alert.ended_s) == (raised.number, raised.began_s, None)
    assert [reason.split()[0] for reason in alert.reasons] == ["changed", "rate", "3"]


def test_it_ends_after_two_calm_days_and_the_next_episode_is_new(patient):
    assert patient.measures(*[CHANGED] * 20, CALM, CALM, CALM)[0].ended_s is None
    assert patient.measures(CALM)[0].ended_s == patient.now_s
    assert len(patient.measures(CALM, CHANGED, CALM)) == 1
    assert [each.ended_s is None for each in patient.measures(CHANGED, CHANGED)] == [True, False]


def test_readings_that_could_not_show_the_change_do_not_end_it(patient):
    patient.measures(CHANGED, CHANGED)
    assert patient.measures(*[REPORT, UNUSABLE] * 10)[0].ended_s is None


def test_three_failed_attempts_in_a_row_alert(patient):
    assert patient.measures(*[UNUSABLE, UNUSABLE, REPORT] * 3, UNUSABLE, UNUSABLE) == []
    (alert,) = patient.measures(UNUSABLE)
    assert alert.reasons[0].startswith("3 attempts in a row could not be judged (no contact)")


def test_a_good_site_hides_neither_change_nor_failure_at_another(patient):
    def round_of(left, right):
        patient.measures(left, placement=Placement("left back"))
        return patient.measures(right, placement=Placement("right back"), baseline_version=2)

    assert round_of(CHANGED, CALM) == []
    assert round_of(CHANGED, CALM)[0].reasons[0].endswith("(left back)")
    assert patient.measures(*[CALM] * 9, placement=Placement("right back"))[0].ended_s is None
    (alert,) = [round_of(CHANGED, UNUSABLE) for _ in range(3)][-1]
    assert alert.reasons[1].endswith("(right back)")


def test_evidence_does_not_carry_over_to_a_new_baseline_or_sensor(patient):
    patient.measures(CHANGED)
    assert patient.measures(CHANGED, baseline_version=2) == []
    assert patient.measures(*[REPORT] * 9, placement=Placement(sensor="new")) == []


@pytest.mark.parametrize(
    "report", [FAST, replace(FAST, change=CALM.change), replace(UNUSABLE, rate_per_min=31.0)]
)
def test_nothing_suppresses_an_absolute_limit(patient, report):
    (alert,) = patient.measures(report)
    assert alert.reasons == (
        "rate 31: at or over the limit of 25 for an adult (no date of birth is recorded)",
    )


def test_a_childs_limit_follows_their_birthdays(patient, clinic):
    fifth = datetime.fromtimestamp(NOW_S + 2 * DAY_S).astimezone().date()
    with clinic.database.writing() as db:
        patients.set_birth(
            db,
            fleet.assignment_of(db, "device").patient_id,
            date(fifth.year - 5, fifth.month, fifth.day),
            NOW_S,
        )
    assert patient.measures(FAST) == []
    assert "for ages 5 to 11" in patient.measures(FAST, FAST, FAST)[0].reasons[0]


@pytest.mark.parametrize(
    ("age_years", "slow", "fast"),
    [(0, 20, 60), (2 / 12, 20, 50), (1, 15, 40), (5, 10, 31), (12, 8, 25), (90, 8, 25)],
)
def test_the_limits_of_each_age(age_years, slow, fast):
    def passed(rate):
        return bool(limits_passed(replace(REPORT, rate_per_min=rate), age_group_of(age_years)))

    rates = (slow, slow + 1, fast - 1, fast, None)
    assert list(map(passed, rates)) == [True, False, False, True, False]


def test_wheeze_half_of_the_time_is_over_the_limit():
    wheezy = [replace(REPORT, finding="continuous", wheeze_share=share) for share in (0.4, 0.5)]
    assert [list(limits_passed(each, None)) for each in wheezy] == [[], ["wheeze"]]


def test_a_repeated_message_counts_once(patient):
    message = patient.message(CHANGED)
    assert patient.deliver(message, message, message) == []


def test_a_late_reading_can_raise_an_alert_and_cannot_end_one(patient):
    late_calm, late_changed = [patient.message(CALM) for _ in range(9)], patient.message(CHANGED)
    assert patient.measures(CHANGED) == []
    assert len(patient.deliver(late_changed)) == 1
    assert patient.deliver(*late_calm)[0].ended_s is None


def test_the_command_lists_open_alerts_and_on_request_the_rest(patient, tmp_path):
    def listed(*options):
        return in_process("alerts", *options, "--clinic", tmp_path / "clinic")

    patient.measures(CHANGED, CHANGED)
    assert all(words in listed() for words in ("Simulated 01 (device), open since", WHEEZE))
    patient.measures(*[CALM] * 4)
    assert listed().startswith("No open alert")
    assert ", ended " in listed("--all")


def test_failed_paced_attempts_raise_none(patient):
    assert patient.measures(*[UNUSABLE] * 4, paced_per_min=15) == []


def test_a_paced_rate_is_never_taken_in(patient):
    message = patient.message(FAST)
    paced = message.payload.replace(b'"paced_per_min":null', b'"paced_per_min":30')
    outcome = ingest(patient.clinic.database, [replace(message, payload=paced)], NOW_S)
    assert (len(outcome.set_aside["device"]), outcome.stored["device"]) == (1, [])


def test_continuous_readings_count_by_the_hour(patient):
    def minutes(report, first, last):
        return [
            reading_message(
                patient.assignment,
                report=report,
                baseline_version=1,
                prompt="continuous",
                sequence=minute,
                taken=moment(unix_time_s=NOW_S + 60 * minute),
            )
            for minute in range(first, last)
        ]

    patient.now_s = NOW_S + DAY_S
    assert patient.deliver(*minutes(CALM, 0, 10), *minutes(CHANGED, 10, 60)) == []
    assert len(patient.deliver(*minutes(CHANGED, 60, 110))) == 1


def test_calm_at_one_site_ends_nothing_at_another(patient):
    patient.measures(CHANGED, CHANGED, placement=Placement("left"))
    (alert,) = patient.measures(scored(1.05), *[CALM] * 9, placement=Placement("right"))
    assert alert.ended_s is None
    assert patient.measures(*[CALM] * 3, placement=Placement("left"))[0].ended_s


def test_a_changed_rate_is_not_over_until_a_rate_is_compared(patient):
    faster = replace(CHANGED, change=replace(CHANGED.change, parts=Parts(rate=2.5)))
    usual = replace(CALM, change=replace(CALM.change, parts=Parts(rate=0)))
    assert patient.measures(faster, faster, *[CALM] * 9)[0].ended_s is None
    assert patient.measures(*[usual] * 3)[0].ended_s


def test_free_breathing_ends_what_the_paced_part_began(patient):
    paced = replace(CHANGED, rate_per_min=None)
    patient.measures(paced, paced, placement=Placement("back").paced(15), paced_per_min=15)
    assert patient.measures(*[CALM] * 4, placement=Placement("back"))[0].ended_s


def test_scores_that_hover_at_the_limit_are_one_episode(patient):
    assert len(patient.measures(CHANGED, CHANGED, *[*[scored(0.95)] * 5, scored(1.05)] * 3)) == 1


def test_an_alert_that_nothing_ends_does_not_hide_the_next(patient):
    patient.measures(CHANGED, CHANGED, placement=Placement("old name"))
    new, old = patient.measures(*[CALM] * 15, CHANGED, CHANGED, placement=Placement("new name"))
    assert (old.ended_s, new.ended_s) == (new.began_s, None)
    assert new.reasons[0].endswith("(new name)")


def test_a_late_reading_of_an_ended_episode_or_of_long_ago_raises_none(patient):
    ancient, first, within = map(patient.message, (CHANGED, FAST, FAST))
    patient.deliver(first)
    patient.measures(*[CALM] * 20, scored(1.5))
    assert [bool(each.ended_s) for each in patient.deliver(within, ancient)] == [True]


def test_a_late_failure_counts(patient):
    first, second, third = map(patient.message, [UNUSABLE] * 3)
    assert len(patient.deliver(first, third, second)) == 1


def test_an_alert_closed_by_hand_comes_back_if_its_cause_remains(patient, tmp_path):
    patient.measures(FAST)
    assert "No open alert" in in_process("alerts", "--close", "1", "--clinic", tmp_path / "clinic")
    assert (
        "no open alert 1"
        in run_in_process("alerts", "--close", "1", "--clinic", tmp_path / "clinic").stderr
    )
    assert [each.ended_s is None for each in patient.measures(FAST)] == [True, False]
