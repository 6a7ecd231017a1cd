"""The simulated patients' care plans, and what they enter at home."""

import uuid

import numpy as np

from lungwatch.baseline.before_after import Comparison
from lungwatch.protocol import topics
from lungwatch.protocol.care_plan import CarePlan, Reliever, WatchedPeriod
from lungwatch.protocol.link import Message
from lungwatch.protocol.messages import ENTRY, Entry, Reading
from lungwatch.triage.entries import Answers, EntryContent, EntryLimits, RelieverTest, Spirometry
from lungwatch_host.db.care_plans import WholePlan
from lungwatch_host.simulation.demo.scenarios import Scenario

MESSAGE = "Simulated: we have seen your readings. Please measure again this evening."
_RELIEVER = Reliever(
    "Simulated: take your reliever as your own action plan says. The demo waits only a minute.",
    wait_minutes=1,
)
_ACTION_PLAN = """Simulated, and not medical advice.

If you are more breathless than usual, take your reliever and call the clinic today.
If it does not help, or you cannot speak in sentences, call the emergency number."""
_BEST_PEAK_FLOW_L_MIN, _BEST_FEV1_L, _BEST_FVC_L = 420, 2.6, 3.5
_SPIROMETRY_EVERY = 4  # entries
_COPD_FROM_YEARS = 60


def care_plan_of(scenario: Scenario) -> WholePlan:
    """Its phone numbers are of a range that is kept for fiction, so no click calls anyone."""
    plan = CarePlan(
        diagnosis="COPD" if scenario.age >= _COPD_FROM_YEARS else "asthma",
        action_plan=_ACTION_PLAN,
        clinic_phone="+1 202 555 0100",
        emergency_phone="+1 202 555 0199",
        watched=(WatchedPeriod((0, 1, 2, 3, 4), 8 * 60, 18 * 60),),
        time_zone="UTC",
        reliever=_RELIEVER if scenario.keeps_diary else None,
        limits=EntryLimits(
            best_peak_flow_l_min=_BEST_PEAK_FLOW_L_MIN if scenario.keeps_diary else None
        ),
    )
    return WholePlan(plan, sites=(scenario.site,) if scenario.site else ())


class Diary:
    """Each entry is made just after a reading."""

    def __init__(self, device_id: str, seed: int) -> None:
        self._topic = topics.topic(device_id, topics.ENTRY)
        self._random = np.random.default_rng(seed)
        self._sequence = 0

    def morning_entry(self, reading: Reading, severity: float) -> Message:
        """`severity` is from 0 to 1."""
        uniform = self._random.uniform
        share = float(uniform(0.9, 1) - 0.3 * severity)
        if severity == 0 and self._sequence % _SPIROMETRY_EVERY == 0:
            figures = Spirometry(
                blows=3,
                acceptable_blows=3,
                is_repeatable=True,
                fev1_l=round(_BEST_FEV1_L * share, 2),
                fvc_l=round(_BEST_FVC_L * share, 2),
                pef_l_s=round(_BEST_PEAK_FLOW_L_MIN * share / 60, 2),
            )
            content = EntryContent(spirometry=figures, best_peak_flow_l_min=_BEST_PEAK_FLOW_L_MIN)
            return self._message(reading, content)
        answers = Answers(
            breathlessness="worse" if severity > 0.6 else "usual",
            woke_at_night=False,
            cough="usual",
            reliever_puffs=round(uniform(0, 1.4) + 3 * severity),
            saturation_percent=round(uniform(96, 98) - 3 * severity),
            temperature_c=round(float(uniform(36.4, 36.9) + 0.8 * severity), 1),
            peak_flow_l_min=round(_BEST_PEAK_FLOW_L_MIN * share),
        )
        content = EntryContent(answers=answers, best_peak_flow_l_min=_BEST_PEAK_FLOW_L_MIN)
        return self._message(reading, content)

    def reliever_entry(self, before: Reading, after: Reading, comparison: Comparison) -> Message:
        test = RelieverTest(
            before_id=before.id,
            after_id=after.id,
            verdict=comparison.verdict,
            reasons=comparison.reasons,
            cautions=comparison.cautions,
            may_be_silent_chest=comparison.may_be_silent_chest,
            feeling="same",
            waited_s=after.taken.unix_time_s - before.taken.unix_time_s,
        )
        return self._message(after, EntryContent(reliever_test=test))

    def _message(self, reading: Reading, content: EntryContent) -> Message:
        self._sequence += 1
        entry = Entry(
            id=str(uuid.uuid4()),
            assignment_id=reading.assignment_id,
            stream_id=reading.stream_id,
            sequence=self._sequence,
            after_reading=reading.sequence,
            taken=reading.taken,
            sent=reading.sent,
            simulated=True,
            content=content,
        )
        return Message(self._topic, ENTRY.encode(entry))
