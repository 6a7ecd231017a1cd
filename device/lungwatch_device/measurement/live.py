"""The measurement as the patient meets it.

It is written as one story, in generators. Each `yield` gives the service its turn, so that it can
send, take updates and answer the watchdog while the patient breathes.
"""

import logging
from collections.abc import Callable, Generator
from contextlib import closing
from datetime import datetime
from time import monotonic
from typing import TypeVar

from lungwatch.baseline.placement import Placement
from lungwatch.protocol.messages import Prompt
from lungwatch.triage.concerns import Concern, ConcernKey
from lungwatch.triage.rule import FAILURES_IN_A_ROW
from lungwatch_device.config.device import Measuring
from lungwatch_device.measurement import cues
from lungwatch_device.measurement.schedule import Schedule
from lungwatch_device.measurement.source import Measurement, Outcome
from lungwatch_device.measurement.triage import HomeTriage
from lungwatch_device.panel.interface import Cue, Panel
from lungwatch_device.sensors.rig import Capture, Rig

_log = logging.getLogger(__name__)

_GET_READY_S = 3  # for the hand to leave the button, and the buzzer to stop
_PATIENCE_S = 120
_ALARM_S = 15
_REMINDERS, _REMINDER_S = 3, 600
_MOST_CONFIRMATIONS = 2  # the second recording can itself show something new
_GAVE_UP_S = 5
_CHECK_S, _CHECK_EVERY_S, _RECHECK_EVERY_S = 1, 300, 5
_INSPIRATION_SHARE = 0.4

_Result = TypeVar("_Result")
_Story = Generator[Measurement | None, None, _Result]


class Live:
    poll_every_s = 0.05
    is_busy = False

    def __init__(
        self,
        rig: Rig,
        sites: list[Placement],
        measuring: Measuring,
        panel: Panel,
        triage: HomeTriage,
        is_all_sent: Callable[[], bool],
    ) -> None:
        self._rig, self._sites, self._measuring, self._panel = rig, sites, measuring, panel
        self._triage, self._is_all_sent = triage, is_all_sent
        self._schedule = Schedule(measuring.times_of_day, _local_time())
        self._shown: Cue | None = None
        self._last: Outcome | None = None
        self._sound_fault: str | None = None
        self._prompt: Prompt = measuring.when
        self.faults: list[str] = []
        self._help: str | None = None
        self._show_help()
        self._story = self._continuously() if measuring.when == "continuous" else self._on_demand()

    def poll(self) -> Measurement | None:
        return next(self._story)

    def answer(self, outcome: Outcome) -> None:
        self._last, before = outcome, self._causes()
        self._triage.note(outcome.reading)
        gives_cause = bool(self._of_last_reading(self._triage.state.calling_for_help))
        # In continuous measuring, an alarm each time would be switched off by the second night.
        is_new = bool(self._causes() - before)
        is_sounded = gives_cause and (is_new or self._prompt != "continuous")
        self._show_help(is_sounded)
        if is_sounded:
            _log.warning("Signalled the patient to seek help")

    def close(self) -> None:
        self._story.close()
        self._panel.close()

    def _on_demand(self) -> _Story[None]:
        while True:
            self._prompt = yield from self._idle()
            if self._prompt == "schedule" and not (yield from self._remind()):
                continue
            self.is_busy = True
            yield from self._sitting()
            self.is_busy = False
            self._panel.was_pressed()

    def _continuously(self) -> _Story[None]:
        while True:
            before = self._causes()
            yield from self._attempt(self._sites[0])
            if self._causes() - before:
                yield from _pause(_ALARM_S)  # for the alarm, which a recording silences
            while self._sound_fault:
                self._show(cues.fault(self._sound_fault))
                yield from _pause(_RECHECK_EVERY_S)
                self._note((yield from self._rig.record(_CHECK_S)))

    def _idle(self) -> _Story[Prompt]:
        with closing(self._checking()) as checking:
            while True:
                next(checking)
                self._show_help()  # new limits may have come
                awaited = self._triage.state.awaiting_second_recording
                # A press starts with free breathing, which says little of the paced part.
                unconfirmed = [x for x in awaited if x.level == "urgent" or not x.is_paced]
                is_all_sent = self._is_all_sent()
                self._show(cues.resting(self._sound_fault, self._last, unconfirmed, is_all_sent))
                yield None
                if self._panel.was_pressed():
                    return "button"
                if self._schedule.is_due(_local_time()) and not self._sound_fault:
                    return "schedule"

    def _remind(self) -> _Story[bool]:
        """Whether someone came. Nothing is recorded without a press: the room may be empty."""
        for _ in range(_REMINDERS):
            self._shown = None  # so that it sounds again
            if (yield from self._press_within(cues.REMIND, _REMINDER_S)):
                return True
        return False

    def _checking(self) -> _Story[None]:
        """So that a fault is known, or known to be over, before the patient needs the device."""
        if self._last:
            yield from _pause(_RECHECK_EVERY_S if self.faults else _CHECK_EVERY_S)
        while True:
            self._note((yield from self._rig.record(_CHECK_S)))
            yield from _pause(_RECHECK_EVERY_S if self.faults else _CHECK_EVERY_S)

    def _sitting(self) -> _Story[None]:
        is_heard: bool | None = False
        # Whoever was asked to measure again may be holding it at a later site.
        may_be_elsewhere = len(self._sites) > 1 and self._triage.state.awaiting_second_recording
        for number, site in enumerate(self._sites, 1):
            is_in_place = number == 1 and not may_be_elsewhere
            cue = cues.place(site, number, len(self._sites))
            if not (is_in_place or (yield from self._press_within(cue))):
                return
            if (is_heard := (yield from self._confirmed(site))) is None:
                return
        # Nobody who may need help is asked to slow their breathing, and nobody is paced unasked.
        pace = self._measuring.paced_per_min
        is_fit = is_heard and not any(x.level == "urgent" for x in self._triage.state.uncleared)
        if pace and is_fit and (yield from self._press_within(cues.OFFER_PACING)):
            yield from self._confirmed(self._sites[-1].paced(pace), pace)

    def _confirmed(self, site: Placement, pace: int | None = None) -> _Story[bool | None]:
        """As `_attempts`, with a second recording at once for a first concern."""
        is_heard = yield from self._attempts(site, pace)
        for _ in range(_MOST_CONFIRMATIONS):
            unconfirmed = self._of_last_reading(self._triage.state.awaiting_second_recording)
            if not (is_heard and unconfirmed):
                break
            if not (yield from self._press_within(cues.confirm(unconfirmed))):
                return None
            if any(each.level == "urgent" for each in unconfirmed):
                site, pace = (site.unpaced() if pace else site), None
            is_heard = yield from self._attempts(site, pace)
        return is_heard

    def _attempts(self, site: Placement, pace: int | None = None) -> _Story[bool | None]:
        """Whether one was usable. None if the patient has left, or the microphone failed."""
        for left in reversed(range(FAILURES_IN_A_ROW)):
            self._show(cues.get_ready(site, is_paced=bool(pace)))
            yield from _pause(_GET_READY_S)
            quality = (yield from self._attempt(site, pace)).reading.report.quality
            if quality.usable:
                return True
            if self._sound_fault:
                return None
            if left and not (yield from self._press_within(cues.retake(quality.reasons))):
                return None
        self._show(cues.GAVE_UP)
        yield from _pause(_GAVE_UP_S)
        return False

    def _attempt(self, site: Placement, pace: int | None = None) -> _Story[Outcome]:
        duration_s = self._measuring.paced_seconds if pace else self._measuring.seconds
        capture = yield from self._recorded(duration_s, pace)
        self._note(capture)
        notes = (*self.faults, *capture.notes)
        yield Measurement(
            None, capture.recording, site, capture.flow, self._prompt, pace, notes, capture.gaps
        )
        assert self._last
        return self._last

    def _recorded(self, duration_s: int, pace: int | None) -> _Story[Capture]:
        began_s = None
        with closing(self._rig.record(duration_s)) as recording:
            try:
                while True:
                    next(recording)
                    began_s = began_s or monotonic()
                    if pace:
                        is_in = (monotonic() - began_s) * pace / 60 % 1 < _INSPIRATION_SHARE
                        self._show(cues.BREATHE_IN if is_in else cues.BREATHE_OUT)
                    else:
                        self._show(cues.listening(duration_s))
                    yield None
            except StopIteration as finished:
                capture: Capture = finished.value
                return capture

    def _press_within(self, cue: Cue, patience_s: float = _PATIENCE_S) -> _Story[bool]:
        self._panel.was_pressed()  # an earlier press answers nothing
        self._show(cue)
        for _ in _pause(patience_s):
            yield None
            if self._panel.was_pressed():
                return True
        return False

    def _note(self, capture: Capture) -> None:
        faults = [f"{signal}: {error}" for signal, error in capture.faults.items()]
        for fault in faults:
            if fault not in self.faults:
                _log.warning("%s", fault)
        if self.faults and not faults:
            _log.info("The sensors work again")
        self.faults = faults
        self._sound_fault = str(capture.faults.get("sound", "")) or None

    def _causes(self) -> set[ConcernKey]:
        return {each.key for each in self._triage.state.calling_for_help}

    def _of_last_reading(self, concerns: list[Concern]) -> list[Concern]:
        return [
            each for each in concerns if self._last and each.reading_id == self._last.reading.id
        ]

    def _show_help(self, is_sounded: bool = False) -> None:
        words = cues.seek_help(self._triage.state.calling_for_help)
        if is_sounded or words != self._help:
            self._help = words
            self._panel.show_help(words, is_sounded)

    def _show(self, cue: Cue) -> None:
        if cue != self._shown:
            self._shown = cue
            self._panel.show(cue)


def _pause(duration_s: float) -> Generator[None, None, None]:
    until_s = monotonic() + duration_s
    while monotonic() < until_s:
        yield


def _local_time() -> datetime:
    return datetime.now().astimezone().replace(tzinfo=None)
