"""The reliever test: measure, take the reliever as the plan says, wait, and measure again.

It is on disk from the first recording on, so it goes on after a crash or a power cut.
"""

import logging
import math
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lungwatch.analysis.front_end import Recording
from lungwatch.baseline.before_after import compare_snapshots
from lungwatch.baseline.placement import Placement
from lungwatch.baseline.signs import Snapshot, snapshot_of
from lungwatch.baseline.stored import BaselineContent
from lungwatch.files.documents import Format
from lungwatch.protocol.care_plan import Reliever
from lungwatch.protocol.messages import Entry, Moment, as_texts
from lungwatch.triage.entries import EntryContent, Feeling, RelieverTest
from lungwatch_device.measurement.diary import Diary
from lungwatch_device.measurement.prompter import Choice, Prompter, Steps, now_s
from lungwatch_device.measurement.source import SaveResult
from lungwatch_device.panel.interface import Instruction
from lungwatch_device.panel.words import is_an_emergency
from lungwatch_device.storage.patient_files import PatientFile

_log = logging.getLogger(__name__)

_RECENT_S = 300  # a recording this new serves as the first, so that the reliever need not wait
_TAKE_WITHIN_S = 600
_RETURN_WITHIN_S, _CALL_EVERY_S = 1800, 600  # once the wait is over
_RECENTLY_TAKEN_S = 4 * 3600
_DOUBLE_PRESS_S = 5
_SAVE_EVERY_S = 60
_TIMER_TOLERANCE_S = 2


@dataclass(frozen=True)
class _Recorded:
    reading_id: str
    site: Placement
    taken: Moment
    snapshot: Snapshot


@dataclass(frozen=True)
class _RunningTest:
    entry_id: str  # chosen at the start, so that a crash cannot make two entries
    before: _Recorded
    reliever: Reliever
    saved: Moment
    taken: Moment | None = None  # the reliever
    waited_s: float = 0  # at least, when it was saved
    feeling: Feeling | None = None


@dataclass(frozen=True)
class _LastReliever:
    """Whoever starts the next test may be someone else, who does not know of it."""

    taken: Moment


_RUNNING_TEST = Format("reliever test", 1, _RunningTest)
_LAST_RELIEVER = Format("last reliever", 1, _LastReliever)


class RelieverActivity:
    choice: Choice = "reliever"

    def __init__(
        self, prompter: Prompter, diary: Diary, sites: Sequence[Placement], folder: Path
    ) -> None:
        self._prompter, self._diary, self._sites = prompter, diary, sites
        self._file = PatientFile(folder, _RUNNING_TEST)
        self._last_reliever = PatientFile(folder, _LAST_RELIEVER)
        self._latest: dict[Placement, _Recorded] = {}  # since the last reliever
        self._baseline: BaselineContent | None = None  # of the latest recording's site

    @property
    def is_offered(self) -> bool:
        """Nobody who should be calling an ambulance is asked to measure and to wait."""
        has_emergency = any(map(is_an_emergency, self._diary.triage.state.calling_for_help))
        return self._diary.plan().reliever is not None and not has_emergency

    @property
    def is_under_way(self) -> bool:
        return self._file.value is not None

    def on_attempt(self, result: SaveResult, recording: Recording | None) -> None:
        reading = result.reading
        if reading.paced_per_min or not (self._diary.plan().reliever or self.is_under_way):
            return
        sound = recording.sound if recording else np.empty(0, np.int32)
        try:
            snapshot = snapshot_of(sound, reading.report, reading.profile)
        except Exception:  # noqa: BLE001, no fault here may stop the measuring
            _log.exception("The recording's loudness could not be measured")
            snapshot = Snapshot(reading.report, reading.profile, None, reading.id)
        site, self._baseline = reading.placement, result.baseline
        self._latest[site] = _Recorded(reading.id, site, reading.taken, snapshot)

    def run(self, measure: Callable[[Placement], Steps[object]]) -> Steps[Entry | None]:
        self._prompter.part = "before reliever"
        if not self.is_under_way:
            yield from self._begin(measure)
        entry = None
        if self.is_under_way and not self._diary.entry(self._test.entry_id):
            self._latest.clear()
            if outcome := (yield from self._finish(measure)):
                entry = self._diary.enter(self._test.entry_id, EntryContent(reliever_test=outcome))
        self._file.remove()
        return entry

    @property
    def _test(self) -> _RunningTest:
        assert self._file.value
        return self._file.value

    def _begin(self, measure: Callable[[Placement], Steps[object]]) -> Steps[None]:
        site = self._worst_site()
        if self._recent(site) is None:
            if not (yield from self._prompter.goes_on_after(Instruction("place", site))):
                return
            yield from measure(site)
        before, reliever = self._recent(site), self._diary.plan().reliever
        if before and reliever:
            self._file.save(_RunningTest(str(uuid.uuid4()), before, reliever, self._diary.now()))

    def _finish(self, measure: Callable[[Placement], Steps[object]]) -> Steps[RelieverTest | None]:
        """None if they said that the reliever was not taken."""
        if self._test.taken is None:
            choice = yield from self._ask_to_take()
            if choice == "stop":
                return None
            if choice is None:
                return self._outcome()
            now = self._diary.now()
            self._file.save(replace(self._test, taken=now, saved=now))
            self._last_reliever.save(_LastReliever(now))
        self._prompter.part = "after reliever"
        if (yield from self._wait()) and (yield from self._call_back()):
            yield from measure(self._test.before.site)
        return self._outcome()

    def _ask_to_take(self) -> Steps[Choice | None]:
        left_s = _TAKE_WITHIN_S - (_seconds_between(self._test.saved, self._diary.now()) or 0)
        # A clinician may have changed the plan since a power cut.
        reliever = self._diary.plan().reliever
        if left_s <= 0 or reliever is None:
            return None
        instruction = Instruction(
            "take reliever",
            reliever=reliever.instruction,
            minutes_since_reliever=self._minutes_since_reliever(),
        )
        return (yield from self._prompter.ask(instruction, timeout_s=left_s))

    def _minutes_since_reliever(self) -> int | None:
        last = self._last_reliever.value
        since_s = _seconds_between(last.taken, self._diary.now()) if last else None
        return None if since_s is None or since_s > _RECENTLY_TAKEN_S else int(since_s / 60)

    def _wait(self) -> Steps[bool]:
        """Whether the test goes on. Someone who is worse is sent for help, and not measured."""
        wait_s, ends_s, saved_s = 60 * self._test.reliever.wait_minutes, -math.inf, now_s()
        while self._test.feeling is None and (waited_s := self._waited_s()) < wait_s:
            # It moves when the clock is set after a power cut, or a laptop wakes.
            if abs(now_s() + wait_s - waited_s - ends_s) > _TIMER_TOLERANCE_S:
                ends_s = now_s() + wait_s - waited_s
            if now_s() >= saved_s + _SAVE_EVERY_S:
                self._save_progress()
                saved_s = now_s()
            urgent = tuple(self._diary.triage.state.calling_for_help)
            choices: tuple[Choice, ...] = ("worse", "stop")
            if waited_s >= _DOUBLE_PRESS_S:
                choices += ("next",)
            instruction = Instruction("wait", concerns=urgent, duration_s=wait_s, ends_s=ends_s)
            self._prompter.show(instruction, choices)
            yield None
            if choice := self._prompter.take_choice():
                if choice == "worse":
                    self._save_progress("worse")
                return choice == "next"
        return True

    def _call_back(self) -> Steps[bool]:
        """Whether to record. The button alone starts that, with the feeling left unsaid."""
        site, limit_s = self._test.before.site, 60 * self._test.reliever.wait_minutes
        while (left_s := limit_s + _RETURN_WITHIN_S - self._waited_s()) > 0:
            if self._test.feeling == "worse":
                return False
            if self._test.feeling:
                return (yield from self._prompter.goes_on_after(Instruction("place", site)))
            choice = yield from self._prompter.ask(
                Instruction("ask feeling", site),
                ("better", "same", "worse", "next", "stop"),
                min(left_s, _CALL_EVERY_S),
            )
            match choice:
                case "better" | "same" | "worse":
                    self._save_progress(choice)
                case None:
                    self._save_progress()
                case _:
                    return choice == "next"
        return False

    def _outcome(self) -> RelieverTest:
        """An attempt that could not be judged counts too, since it may be a silent chest."""
        test, after = self._test, self._latest.get(self._test.before.site)
        outcome = RelieverTest(before_id=test.before.reading_id, feeling=test.feeling)
        if after is None or test.taken is None:
            return outcome
        waited_s = _seconds_between(test.taken, after.taken)
        outcome = replace(
            outcome, after_id=after.reading_id, verdict="cannot tell", waited_s=waited_s
        )
        try:
            comparison = compare_snapshots(
                test.before.snapshot, after.snapshot, self._diary.triage.limits(), self._baseline
            )
        except Exception:  # noqa: BLE001, the clinic must still get the pair
            _log.exception("The two recordings could not be compared")
            return replace(outcome, reasons=("the comparison failed",))
        return replace(
            outcome,
            verdict=comparison.verdict,
            reasons=as_texts(comparison.reasons),
            cautions=as_texts(comparison.cautions),
            may_be_silent_chest=comparison.may_be_silent_chest,
        )

    def _worst_site(self) -> Placement:
        concerns = self._diary.triage.state.uncleared

        def gravity(site: Placement) -> tuple[bool, float]:
            here = [(x.level == "urgent", x.severity) for x in concerns if x.site == site.site]
            return max(here, default=(False, -1))

        return max(self._sites, key=gravity)

    def _recent(self, site: Placement) -> _Recorded | None:
        latest = self._latest.get(site)
        if latest is None or not latest.snapshot.report.quality.usable:
            return None
        age_s = _seconds_between(latest.taken, self._diary.now())
        return latest if age_s is not None and age_s <= _RECENT_S else None

    def _waited_s(self) -> float:
        """After a power cut with no true clock, only the time that the device was on counts."""
        test, now = self._test, self._diary.now()
        assert test.taken
        if (exact_s := _seconds_between(test.taken, now)) is not None:
            return exact_s
        since_saved_s = _seconds_between(test.saved, now)
        return test.waited_s + (now.monotonic_s if since_saved_s is None else since_saved_s)

    def _save_progress(self, feeling: Feeling | None = None) -> None:
        waited_s, now = self._waited_s(), self._diary.now()
        self._file.save(replace(self._test, waited_s=waited_s, saved=now, feeling=feeling))


def _seconds_between(earlier: Moment, later: Moment) -> float | None:
    """None if it cannot be known."""
    if earlier.boot_id == later.boot_id:
        return max(later.monotonic_s - earlier.monotonic_s, 0)
    if earlier.clock_trusted and later.clock_trusted and later.unix_time_s >= earlier.unix_time_s:
        return later.unix_time_s - earlier.unix_time_s
    return None
