"""The measurement as the patient meets it.

It is written in sequence, as generators. Each `yield` gives the service its turn, so that it can
send, take updates and answer the watchdog while the patient breathes.
"""

import logging
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from datetime import datetime, time, timedelta
from time import monotonic
from typing import Literal, TypeVar

from lungwatch.baseline.placement import Placement
from lungwatch.protocol.messages import Prompt
from lungwatch.triage.concerns import Concern, ConcernKey
from lungwatch.triage.rule import FAILURES_IN_A_ROW
from lungwatch_device.config.device import Measuring
from lungwatch_device.measurement import instructions
from lungwatch_device.measurement.source import Measurement, SaveResult
from lungwatch_device.measurement.triage import HomeTriage
from lungwatch_device.panel.interface import Instruction, Panel
from lungwatch_device.sensors.recorder import RecordedSignals, Recorder

# A device that was off, or whose clock was just set, does not call the patient hours late.
_LATEST_REMINDER = timedelta(minutes=30)

_log = logging.getLogger(__name__)

_GET_READY_S = 3  # for the hand to leave the button, and the buzzer to stop
_PRESS_TIMEOUT_S = 120
_ALARM_S = 15
_REMINDERS, _REMINDER_S = 3, 600
_MOST_SECOND_RECORDINGS = 2  # the second recording can itself show something new
_GAVE_UP_S = _ADVICE_S = 5
_CHECK_S, _CHECK_EVERY_S, _RECHECK_EVERY_S = 1, 300, 5
_INSPIRATION_SHARE = 0.4

_Result = TypeVar("_Result")
_Steps = Generator[Measurement | None, None, _Result]
# How the attempts at a site ended: "abandoned" if the patient left, or the microphone failed.
_SiteResult = Literal["usable", "unusable", "abandoned"]


class LiveSource:
    poll_every_s = 0.05
    is_busy = is_idle = False

    def __init__(
        self,
        recorder: Recorder,
        sites: list[Placement],
        measuring: Measuring,
        panel: Panel,
        triage: HomeTriage,
        is_all_sent: Callable[[], bool] | None,
    ) -> None:
        """`is_all_sent` is None on a device with no clinic."""
        self._recorder, self._sites, self._measuring, self._panel = (
            recorder,
            sites,
            measuring,
            panel,
        )
        self._triage, self._is_all_sent = triage, is_all_sent
        self._schedule = Schedule(measuring.times_of_day, _local_time())
        self._shown: Instruction | None = None
        self._last: SaveResult | None = None
        self._sound_fault: str | None = None
        self._prompt: Prompt = measuring.when
        self.faults: list[str] = []
        self._help_words: str | None = None
        self._show_help()
        self._steps = (
            self._run_continuously() if measuring.when == "continuous" else self._run_on_demand()
        )

    def poll(self) -> Measurement | None:
        return next(self._steps)

    def on_result(self, result: SaveResult) -> None:
        self._last, before = result, self._reasons_for_help()
        self._triage.add(result.reading)
        calls_for_help = bool(self._of_last_reading(self._triage.state.calling_for_help))
        # In continuous measuring, users would switch off an alarm that sounded every time.
        is_new = bool(self._reasons_for_help() - before)
        is_sounded = calls_for_help and (is_new or self._prompt != "continuous")
        has_concern = bool(self._triage.state.uncleared)
        if words := instructions.nearer_state(result.reading.report, has_concern):
            self._panel.show_note(words)
        self._show_help(is_sounded)
        if is_sounded:
            _log.warning("Signalled the patient to seek help")

    def close(self) -> None:
        self._steps.close()
        self._panel.close()

    def _run_on_demand(self) -> _Steps[None]:
        while True:
            self._prompt = yield from self._idle()
            if self._prompt == "schedule" and not (yield from self._remind()):
                continue
            self.is_busy = True
            yield from self._measure_every_site()
            self.is_busy = False
            self._panel.was_pressed()  # forgets a press made during the measurement

    def _run_continuously(self) -> _Steps[None]:
        while True:
            before = self._reasons_for_help()
            yield from self._attempt(self._sites[0])
            if self._reasons_for_help() - before:
                yield from _pause(_ALARM_S)  # for the alarm, which a recording silences
            if not self._is_all_sent and (advice := instructions.seek_advice(self._triage.state)):
                self._show(advice)
                yield from _pause(_ADVICE_S)
            while self._sound_fault:
                self._show(instructions.fault(self._sound_fault))
                yield from _pause(_RECHECK_EVERY_S)
                self._update_faults((yield from self._recorder.record(_CHECK_S)))

    def _idle(self) -> _Steps[Prompt]:
        with closing(self._check_sensors()) as checking:
            while True:
                next(checking)
                self._show_help()  # new limits may have come
                self._show(self._idle_instruction())
                yield None
                if self._panel.was_pressed():
                    return "button"
                if self._schedule.is_due(_local_time()) and not self._sound_fault:
                    return "schedule"

    def _idle_instruction(self) -> Instruction:
        state, fault = self._triage.state, self._sound_fault
        awaited = state.awaiting_second_recording
        # A press starts with free breathing, which says little of the paced part.
        unconfirmed = [each for each in awaited if each.level == "urgent" or not each.is_paced]
        if self._is_all_sent is None:
            return instructions.idle_standalone(fault, self._last, unconfirmed, state)
        return instructions.idle(fault, self._last, unconfirmed, self._is_all_sent())

    def _remind(self) -> _Steps[bool]:
        """Whether someone came. Nothing is recorded without a press: the room may be empty."""
        for _ in range(_REMINDERS):
            self._shown = None  # so that it sounds again
            if (yield from self._press_within(instructions.REMIND, _REMINDER_S)):
                return True
        return False

    def _check_sensors(self) -> _Steps[None]:
        """So that a fault is known, or known to be over, before the patient needs the device."""
        if self._last:
            yield from self._rest()
        while True:
            self._update_faults((yield from self._recorder.record(_CHECK_S)))
            yield from self._rest()

    def _rest(self) -> _Steps[None]:
        self.is_idle = True
        try:
            yield from _pause(_RECHECK_EVERY_S if self.faults else _CHECK_EVERY_S)
        finally:
            self.is_idle = False

    def _measure_every_site(self) -> _Steps[None]:
        # Whoever was asked to measure again may be holding it at a later site.
        is_awaited = bool(self._triage.state.awaiting_second_recording)
        may_be_elsewhere = is_awaited and len(self._sites) > 1
        result: _SiteResult = "unusable"
        for number, site in enumerate(self._sites, 1):
            if number > 1 or may_be_elsewhere:
                instruction = instructions.place(site, number, len(self._sites))
                if not (yield from self._press_within(instruction)):
                    return
            result = yield from self._measure_and_confirm(site)
            if result == "abandoned":
                return
        # Nobody who may need help is asked to slow their breathing, and nobody is paced unasked.
        pace = self._measuring.paced_per_min
        is_urgent = any(each.level == "urgent" for each in self._triage.state.uncleared)
        if not pace or result != "usable" or is_urgent:
            return
        if (yield from self._press_within(instructions.OFFER_PACING)):
            yield from self._measure_and_confirm(self._sites[-1].paced(pace), pace)

    def _measure_and_confirm(self, site: Placement, pace: int | None = None) -> _Steps[_SiteResult]:
        """A first concern asks for a second recording at once."""
        result = yield from self._measure_with_retakes(site, pace)
        for _ in range(_MOST_SECOND_RECORDINGS):
            unconfirmed = self._of_last_reading(self._triage.state.awaiting_second_recording)
            if result != "usable" or not unconfirmed:
                break
            if not (yield from self._press_within(instructions.confirm(unconfirmed))):
                return "abandoned"
            if pace and any(each.level == "urgent" for each in unconfirmed):
                site, pace = site.unpaced(), None
            result = yield from self._measure_with_retakes(site, pace)
        return result

    def _measure_with_retakes(self, site: Placement, pace: int | None) -> _Steps[_SiteResult]:
        for number in range(1, FAILURES_IN_A_ROW + 1):
            self._show(instructions.get_ready(site, is_paced=bool(pace)))
            yield from _pause(_GET_READY_S)
            saved = yield from self._attempt(site, pace)
            quality = saved.reading.report.quality
            if quality.usable:
                return "usable"
            if self._sound_fault:
                return "abandoned"
            if number == FAILURES_IN_A_ROW:
                break
            if not (yield from self._press_within(instructions.retake(quality.reasons))):
                return "abandoned"
        self._show(instructions.GAVE_UP if self._is_all_sent else instructions.GAVE_UP_STANDALONE)
        yield from _pause(_GAVE_UP_S)
        return "unusable"

    def _attempt(self, site: Placement, pace: int | None = None) -> _Steps[SaveResult]:
        duration_s = self._measuring.paced_seconds if pace else self._measuring.seconds
        signals = yield from self._record(duration_s, pace)
        self._update_faults(signals)
        notes = (*self.faults, *signals.notes)
        yield Measurement(
            key=None,
            recording=signals.recording,
            placement=site,
            flow=signals.flow,
            prompt=self._prompt,
            paced_per_min=pace,
            notes=notes,
            gaps=signals.gaps,
        )
        assert self._last
        return self._last

    def _record(self, duration_s: int, pace: int | None) -> _Steps[RecordedSignals]:
        began_s = None
        with closing(self._recorder.record(duration_s)) as recording:
            try:
                while True:
                    next(recording)
                    if began_s is None:
                        began_s = monotonic()
                    if pace:
                        is_in = (monotonic() - began_s) * pace / 60 % 1 < _INSPIRATION_SHARE
                        self._show(instructions.BREATHE_IN if is_in else instructions.BREATHE_OUT)
                    else:
                        self._show(instructions.listening(duration_s))
                    yield None
            except StopIteration as finished:
                signals: RecordedSignals = finished.value
                return signals

    def _press_within(
        self, instruction: Instruction, timeout_s: float = _PRESS_TIMEOUT_S
    ) -> _Steps[bool]:
        self._panel.was_pressed()  # an earlier press answers nothing
        self._show(instruction)
        for _ in _pause(timeout_s):
            yield None
            if self._panel.was_pressed():
                return True
        return False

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

    def _show_help(self, is_sounded: bool = False) -> None:
        words = instructions.seek_help(self._triage.state.calling_for_help)
        if is_sounded or words != self._help_words:
            self._help_words = words
            self._panel.show_help(words, is_sounded)

    def _show(self, instruction: Instruction) -> None:
        if instruction != self._shown:
            self._shown = instruction
            self._panel.show(instruction)


def _pause(duration_s: float) -> Generator[None, None, None]:
    until_s = monotonic() + duration_s
    while monotonic() < until_s:
        yield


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
