"""Any course of readings, silence and nurses' work: a worsening surfaces, and both ends agree."""

import shutil
from collections import Counter
from pathlib import Path
from tempfile import mkdtemp

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from lungwatch.baseline.placement import Placement
from lungwatch.protocol.messages import READING
from lungwatch.triage.limits import Limits
from lungwatch.triage.patient_limits import OwnLimits
from lungwatch_device.measurement.triage import HomeTriage
from lungwatch_host.clinic.alerts import triage
from lungwatch_host.clinic.alerts.alert_state import SILENCE
from lungwatch_host.db import patients, readings
from lungwatch_host.db.database import Database
from tests.host.patient import CALM, DAY_S, HOUR_S, MINUTE_S, Patient, report
from tests.samples import UNUSABLE

pytestmark = pytest.mark.timeout(900)

SITES = st.sampled_from(["left", "right"])
GAPS_S = st.sampled_from([MINUTE_S, HOUR_S, DAY_S / 2, DAY_S, 8 * DAY_S])
REPORTS = st.sampled_from([CALM, CALM, UNUSABLE]) | st.builds(
    report,
    rate=st.sampled_from([17, 17, 17, None, 7, 26, 33]),
    wheeze=st.sampled_from([0, 0, 5, 20]),
    score=st.sampled_from([0.4, 0.4, None, 1.2, 3, 12]),
    crackles=st.sampled_from([0, 0, 0, 2]),
)
# Each is clearly worse than the one before it, and than any of REPORTS.
WORSENINGS = {"rate": (41, 50, 61, 74, 90, 110), "wheeze": (36, 52, 68, 84), "score": (25, 60, 150)}
NOT_CALM = {"alert", "acknowledged", "snoozed", "over-limit", "changed"}


class Course(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = Path(mkdtemp())
        self.patient = Patient(Database(self.folder / "clinic.db"))
        self.limits, self.outbox, self.held_up = Limits(9, 25), [], []
        self.device = HomeTriage(lambda: self.limits, ())
        self.is_corrected = False
        self.worsenings = {measure: list(values) for measure, values in WORSENINGS.items()}

    def teardown(self):
        self.patient.database.close()
        shutil.rmtree(self.folder)

    def recorded(self, each, site, gap_s):
        message = self.patient.message(each, gap_s, placement=Placement(site))
        self.outbox.append(READING.decode(message.payload))
        self.device.add(self.outbox[-1])
        return message

    @rule(each=REPORTS, site=SITES, gap_s=GAPS_S, count=st.integers(1, 4), is_held_up=st.booleans())
    def measure(self, each, site, gap_s, count, is_held_up):
        messages = [self.recorded(each, site, gap_s) for _ in range(count)]
        if is_held_up:
            self.held_up += messages
        else:
            self.patient.deliver(*messages)

    @precondition(lambda self: self.held_up)
    @rule(data=st.data())
    def arrive_late(self, data):
        for message in data.draw(st.permutations(self.held_up)):
            self.patient.deliver(message, message)
        self.held_up = []

    @rule(
        measure=st.sampled_from(list(WORSENINGS)),
        site=SITES,
        gap_s=GAPS_S,
        overtaken_by=st.sampled_from([0, 0, 1, 6]),
    )
    def worsen(self, measure, site, gap_s, overtaken_by):
        if not self.worsenings[measure]:
            return
        worse = report(**{measure: self.worsenings[measure].pop(0)})
        pair = [self.recorded(worse, site, gap_s), self.recorded(worse, site, MINUTE_S)]
        assert self.device.state.calling_for_help
        for _ in range(overtaken_by):
            self.patient.deliver(self.recorded(CALM, site, DAY_S / 2))
        before = len(self.patient.events)
        unseen = [x.number for x in self.patient.alerts if x.state == "ended" and x.needs_attention]
        waiting = [x for x in self.patient.deliver(*pair) if x.acknowledged_s is None]
        ids = {READING.decode(each.payload).id for each in pair}
        shown = [x for x in waiting if ids & {reason.peak.reading_id for reason in x.reasons}]
        assert [each.level for each in shown][:1] == ["urgent"]
        events = {each[0] for each in self.patient.events[before:]}
        assert events & {"raised", "worsened"} or shown[0].number in unseen

    @rule(duration_s=GAPS_S)
    def fall_silent(self, duration_s):
        found = self.patient.waits(duration_s)
        if duration_s > 2 * DAY_S:
            shown = [x.latest for alert in found for x in alert.reasons if x.key == SILENCE]
            assert self.host.find_notified(SILENCE)
            assert shown[0].level == "urgent" or not self.host.triage.uncleared

    @rule(for_s=st.sampled_from([None, 4 * HOUR_S, 3 * DAY_S]))
    def acknowledge_or_snooze(self, for_s):
        for alert in self.patient.alerts:
            if alert.needs_attention:
                with self.patient.database.writing() as db:
                    until_s = self.patient.now_s + for_s if for_s else None
                    triage.acknowledge_alert(db, alert.number, self.patient.now_s, until_s)

    @rule()
    def close(self):
        if any(each.ended_s is None for each in self.patient.alerts):
            self.patient.close()

    @rule(finding=st.sampled_from([None, "normal", "both", "poor"]), back=st.integers(0, 2))
    def correct(self, finding, back):
        if back < len(self.stored):
            self.patient.correct(finding, back)
            self.is_corrected = any(each.correction for each in self.stored)

    @rule(fast_per_min=st.sampled_from([20, 25, 35]))
    def set_limits(self, fast_per_min):
        patient, self.limits = self.patient, Limits(9, fast_per_min)
        with patient.database.writing() as db:
            patients.set_own_limits(db, patient.id, OwnLimits(None, fast_per_min), patient.now_s)
            triage.review_patient(db, patient.id, patient.now_s)

    @rule()
    def restart_both(self):
        self.patient.database.close()
        self.patient.database = Database(self.folder / "clinic.db")
        self.device = HomeTriage(lambda: self.limits, self.outbox)

    @property
    def host(self):
        with self.patient.database.reading() as db:
            return triage.alert_states(db, [self.patient.id])[self.patient.id]

    @property
    def stored(self):
        with self.patient.database.reading() as db:
            return readings.newest_readings(db, self.patient.id)

    @invariant()
    def the_device_and_the_host_agree(self):
        if self.held_up or self.is_corrected or self.host.retired_sites:
            return
        assert set(self.device.state.episodes) == set(self.host.triage.episodes)
        for concern in self.device.state.calling_for_help:
            shown = (x for alert in self.patient.alerts for x in alert.reasons)
            assert any(x.key == concern.key and x.peak.level == "urgent" for x in shown)

    @invariant()
    def a_patient_whose_last_usable_reading_gave_cause_is_not_calm(self):
        last = next((x.report for x in self.stored if x.report.quality.usable), None)
        if last is None or self.host.retired_sites:
            return
        is_fast = (last.rate_per_min or 0) > self.limits.fast_per_min
        is_wheezy = (last.wheeze_share or 0) >= 0.15
        if is_fast or is_wheezy or (last.change and last.change.changed):
            assert NOT_CALM.intersection(self.patient.states)

    @invariant()
    def each_alert_is_raised_once_and_ends_once(self):
        found, counts = self.patient.alerts, Counter(each[:2] for each in self.patient.events)
        assert sum(each.ended_s is None for each in found) <= 1
        for alert in found:
            endings = counts["ended", alert.number] + counts["closed", alert.number]
            assert (counts["raised", alert.number], endings) == (1, alert.ended_s is not None)


TestCourse = Course.TestCase
TestCourse.settings = settings(
    max_examples=40, stateful_step_count=30, deadline=None, suppress_health_check=list(HealthCheck)
)
