"""The measurement as the patient meets it.

It is written in sequence, as generators. Each `yield` gives the service its turn, so that it can
send, take updates and answer the page and the watchdog while the patient breathes.
"""

import logging
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import datetime, time, timedelta
from typing import Literal, Protocol

from lungwatch.analysis.front_end import Recording
from lungwatch.baseline.placement import Placement
from lungwatch.protocol.messages import Entry, Prompt
from lungwatch.triage.concerns import Concern, ConcernKey
from lungwatch.triage.rule import FAILURES_IN_A_ROW
from lungwatch_device.config.device import Measuring
from lungwatch_device.measurement import instructions
from lungwatch_device.measurement.contact import has_no_contact
from lungwatch_device.measurement.prompter import Choice, Prompter, Steps, now_s, pause
from lungwatch_device.measurement.source import Measurement, SaveResult
from lungwatch_device.measurement.triage import HomeTriage
from lungwatch_device.panel.interface import Instruction, Record, Step
from lungwatch_device.sensors.recorder import RecordedSignals, Recorder

# A device that was off, or whose clock was just set, does not call the patient hours late.
_LATEST_REMINDER = timedelta(minutes=30)

_log = logging.getLogger(__name__)

_GET_READY_S = 3  # for the hand to leave the button, and the buzzer to stop
_ALARM_S = 15
_REMINDERS, _REMINDER_S = 3, 600
_MOST_SECOND_RECORDINGS = 2  # the second recording can itself show something new
_GAVE_UP_S = _ADVICE_S = 5
_CHECK_S, _CHECK_EVERY_S, _RECHECK_EVERY_S = 1, 300, 5
_INSPIRATION_SHARE = 0.4

# How the attempts at a site ended: "abandoned" if the patient left, or the microphone failed.
_SiteResult = Literal["usable", "unusable", "abandoned"]


class Activity(Protocol):
    """Something that the patient can start from the page, and that ends in an entry."""

    choice: Choice

    @property
    def is_offered(self) -> bool: ...

    @property
    def is_under_way(self) -> bool:
        """If so when the service starts, it is run without a choice."""

    def on_attempt(self, result: SaveResult, recording: Recording | None) -> None:
        """Sees every attempt, and not only its own."""

    def run(self, measure: Callable[[Placement], Steps[object]]) -> Steps[Entry | None]:
        """`measure` records at a site, with retakes."""


class LiveSource:
    poll_every_s = 0.05
    is_busy = is_idle = False

    def __init__(
        self,
        recorder: Recorder,
        sites: list[Placement],
        measuring: Measuring,
        prompter: Prompter,
        triage: HomeTriage,
        is_all_sent: Callable[[], bool] | None,
        activities: Sequence[Activity] = (),
    ) -> None:
        """`is_all_sent` is None on a device with no clinic."""
        self._recorder, self._sites, self._measuring = recorder, sites, measuring
        self._prompter, self._panel = prompter, prompter.panel
        self._triage, self._is_all_sent, self._activities = triage, is_all_sent, activities
        self._schedule = Schedule(measuring.times_of_day, _local_time())
        self._last: SaveResult | None = None
        self._sound_fault: str | None = None
        self._prompt: Prompt = measuring.when
        self.faults: list[str] = []
        self._help: list[Concern] = []
        self._show_help()
        self._steps = (
            self._run_continuously() if measuring.when == "continuous" else self._run_on_demand()
        )

    def poll(self) -> Measurement | None:
        self._show_help()  # an entry or new limits may have come
        return next(self._steps)

    def on_result(self, result: SaveResult) -> None:
        self._last, before = result, self._reasons_for_help()
        self._triage.add(result.reading)
        # In continuous measuring, users would switch off an alarm that sounded every time.
        is_new = bool(self._reasons_for_help() - before)
        self._show_result(result.reading, may_sound=is_new or self._prompt != "continuous")

    def close(self) -> None:
        self._steps.close()
        self._panel.close()

    def _run_on_demand(self) -> Steps[None]:
        while True:
            self._prompt = "button"
            choice = next((each.choice for each in self._activities if each.is_under_way), None)
            if choice is None:
                choice = yield from self._idle()
            if choice is None:
                self._prompt = "schedule"
                choice = yield from self._remind()
            if choice is None:
                continue
            self.is_busy = True
            if activity := next((each for each in self._activities if each.choice == choice), None):
                if entry := (yield from activity.run(self._measure_with_retakes)):
                    self._show_result(entry)
            else:
                yield from self._measure_every_site(is_in_place=choice == "next")
            self.is_busy, self._prompter.part = False, None
            self._panel.was_pressed()  # forgets a press made during the measurement

    def _run_continuously(self) -> Steps[None]:
        while True:
            before = self._reasons_for_help()
            yield from self._attempt(self._sites[0])
            if self._reasons_for_help() - before:
                yield from pause(_ALARM_S)  # for the alarm, which a recording silences
            if not self._is_all_sent and (advice := instructions.seek_advice(self._triage.state)):
                self._prompter.show(advice)
                yield from pause(_ADVICE_S)
            while self._sound_fault:
                self._prompter.show(Instruction("fault", fault=self._sound_fault))
                yield from pause(_RECHECK_EVERY_S)
                self._update_faults((yield from self._recorder.record(_CHECK_S)))

    def _idle(self) -> Steps[Choice | None]:
        """None when it is time to remind the patient."""
        with closing(self._check_sensors()) as checking:
            while True:
                next(checking)
                is_all_sent = self._is_all_sent() if self._is_all_sent else None
                instruction = instructions.idle(
                    self._sound_fault, self._last, self._triage.state, is_all_sent
                )
                self._prompter.show(instruction, self._idle_choices(), is_idle=True)
                yield None
                if choice := self._prompter.take_choice():
                    return choice
                if self._schedule.is_due(_local_time()) and not self._sound_fault:
                    return None

    def _idle_choices(self) -> tuple[Choice, ...]:
        return "next", "guide", *(each.choice for each in self._activities if each.is_offered)

    def _remind(self) -> Steps[Choice | None]:
        """None if nobody came. Nothing is recorded without a press: the room may be empty."""
        for _ in range(_REMINDERS):
            choice = yield from self._prompter.ask(
                Instruction("remind"), self._idle_choices(), _REMINDER_S, is_idle=True
            )
            if choice:
                return choice
        return None

    def _check_sensors(self) -> Steps[None]:
        """So that a fault is known, or known to be over, before the patient needs the device."""
        if self._last:
            yield from self._rest()
        while True:
            self._update_faults((yield from self._recorder.record(_CHECK_S)))
            yield from self._rest()

    def _rest(self) -> Steps[None]:
        self.is_idle = True
        try:
            yield from pause(_RECHECK_EVERY_S if self.faults else _CHECK_EVERY_S)
        finally:
            self.is_idle = False

    def _measure_every_site(self, is_in_place: bool) -> Steps[None]:
        # Whoever was asked to measure again may be holding it at a later site.
        is_awaited = bool(self._triage.state.awaiting_second_recording)
        may_be_elsewhere = is_awaited and len(self._sites) > 1
        result: _SiteResult = "unusable"
        for number, site in enumerate(self._sites, 1):
            if number > 1 or may_be_elsewhere or not is_in_place:
                instruction = Instruction("place", site, number, len(self._sites))
                if not (yield from self._prompter.goes_on_after(instruction)):
                    return
            result = yield from self._measure_and_confirm(site)
            if result == "abandoned":
                return
        # Nobody who may need help is asked to slow their breathing, and nobody is paced unasked.
        pace = self._measuring.paced_per_min
        is_urgent = any(each.level == "urgent" for each in self._triage.state.uncleared)
        if not pace or result != "usable" or is_urgent:
            return
        if (yield from self._prompter.goes_on_after(Instruction("offer pacing"))):
            yield from self._measure_and_confirm(self._sites[-1].paced(pace), pace)

    def _measure_and_confirm(self, site: Placement, pace: int | None = None) -> Steps[_SiteResult]:
        """A first concern asks for a second recording at once."""
        result = yield from self._measure_with_retakes(site, pace)
        for _ in range(_MOST_SECOND_RECORDINGS):
            unconfirmed = self._of_last_reading(self._triage.state.awaiting_second_recording)
            if result != "usable" or not unconfirmed:
                break
            instruction = Instruction("confirm", concerns=tuple(unconfirmed))
            if not (yield from self._prompter.goes_on_after(instruction)):
                return "abandoned"
            if pace and any(each.level == "urgent" for each in unconfirmed):
                site, pace = site.unpaced(), None
            result = yield from self._measure_with_retakes(site, pace)
        return result

    def _measure_with_retakes(self, site: Placement, pace: int | None = None) -> Steps[_SiteResult]:
        for number in range(1, FAILURES_IN_A_ROW + 1):
            self._prompter.show(_timed("get ready", site, pace, _GET_READY_S))
            yield from pause(_GET_READY_S)
            saved = yield from self._attempt(site, pace)
            quality = saved.reading.report.quality
            if quality.usable:
                return "usable"
            if self._sound_fault:
                return "abandoned"
            if number == FAILURES_IN_A_ROW:
                break
            retake = Instruction("retake", site, is_paced=bool(pace), reasons=quality.reasons)
            if not (yield from self._prompter.goes_on_after(retake)):
                return "abandoned"
        self._prompter.show(Instruction("gave up", has_clinic=self._is_all_sent is not None))
        yield from pause(_GAVE_UP_S)
        return "unusable"

    def _attempt(self, site: Placement, pace: int | None = None) -> Steps[SaveResult]:
        signals = yield from self._record(site, pace)
        self._update_faults(signals)
        self._prompter.show(Instruction("analysing"))
        yield Measurement(
            key=None,
            recording=signals.recording,
            placement=site,
            flow=signals.flow,
            prompt=self._prompt,
            paced_per_min=pace,
            notes=(*self.faults, *signals.notes),
            gaps=signals.gaps,
            was_stopped=signals.was_stopped,
        )
        assert self._last
        if self._prompt != "continuous":
            for each in self._activities:
                each.on_attempt(self._last, signals.recording)
        return self._last

    def _record(self, site: Placement, pace: int | None) -> Steps[RecordedSignals]:
        duration_s = self._measuring.paced_seconds if pace else self._measuring.seconds
        # Nobody waits on a worn sensor, and a stop would only make it fail more often.
        should_stop = None if self._prompt == "continuous" else has_no_contact
        instruction, began_s = None, 0.0
        with closing(self._recorder.record(duration_s, self._hear, should_stop)) as recording:
            try:
                while True:
                    next(recording)
                    if instruction is None:
                        instruction, began_s = _timed("listening", site, pace, duration_s), now_s()
                    if pace:
                        is_in = (now_s() - began_s) * pace / 60 % 1 < _INSPIRATION_SHARE
                        step: Step = "breathe in" if is_in else "breathe out"
                        instruction = replace(instruction, step=step)
                    self._prompter.show(instruction)
                    yield None
            except StopIteration as finished:
                signals: RecordedSignals = finished.value
                return signals

    def _hear(self, level_db: float) -> None:
        self._prompter.level_db = level_db

    def _update_faults(self, signals: RecordedSignals) -> None:
        faults = [f"{signal}: {error}" for signal, error in signals.faults.items()]
        for fault in faults:
            if fault not in self.faults:
                _log.warning("%s", fault)
        if self.faults and not faults:
            _log.info("The sensors work again")
        self.faults = faults
        self._sound_fault = str(signals.faults["sound"]) if "sound" in signals.faults else None

    def _reasons_for_help(self) -> set[ConcernKey]:
        return {each.key for each in self._triage.state.calling_for_help}

    def _of_last_reading(self, concerns: list[Concern]) -> list[Concern]:
        if self._last is None:
            return []
        return [each for each in concerns if each.reading_id == self._last.reading.id]

    def _show_result(self, record: Record, may_sound: bool = True) -> None:
        state = self._triage.state
        is_sounded = may_sound and any(x.reading_id == record.id for x in state.calling_for_help)
        self._panel.show_result(record, has_concern=bool(state.uncleared))
        self._show_help(is_sounded)
        if is_sounded:
            _log.warning("Signalled the patient to seek help")

    def _show_help(self, is_sounded: bool = False) -> None:
        concerns = self._triage.state.calling_for_help
        if is_sounded or concerns != self._help:
            self._help = concerns
            self._panel.show_help(concerns, is_sounded)


def _timed(step: Step, site: Placement, pace: int | None, duration_s: int) -> Instruction:
    ends_s = now_s() + duration_s
    return Instruction(step, site, is_paced=bool(pace), duration_s=duration_s, ends_s=ends_s)


def _local_time() -> datetime:
    return datetime.now().astimezone().replace(tzinfo=None)


class Schedule:
    """Times of day, on a clock that may jump. They are local, so 08:00 stays 08:00 in summer."""

    def __init__(self, times: Sequence[time], now: datetime) -> None:
        self._times, self._checked = times, now
        self._done: deque[datetime] = deque(maxlen=2 * len(times))

    def is_due(self, now: datetime) -> bool:
        """True once for each time, even if the clock is put back over it."""
        since, self._checked = max(self._checked, now - _LATEST_REMINDER), now
        moments = {datetime.combine(day, at) for day in (since, now) for at in self._times}
        due = [moment for moment in moments if since < moment <= now and moment not in self._done]
        self._done += due
        return bool(due)
