"""The guided best of three: coach each blow, judge it, and enter the sitting's figures.

They are on disk from the first try on, so a crash or a power cut ends a sitting and loses none.
"""

import logging
import math
import uuid
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lungwatch.analysis.front_end import Recording
from lungwatch.baseline.placement import Placement
from lungwatch.errors import InputError
from lungwatch.files.documents import Format
from lungwatch.flow.spirometry import (
    Blow,
    Sitting,
    best_of,
    curve_of,
    has_blow_ended,
    measure_blows,
)
from lungwatch.flow.trace import Flow
from lungwatch.protocol.messages import Entry, Moment
from lungwatch.triage.entries import PEAK_FLOW_L_MIN, SENSOR_FAULTS, EntryContent, Spirometry
from lungwatch.triage.limits import AgeGroup
from lungwatch_device.measurement.diary import Diary, FlowVolume
from lungwatch_device.measurement.prompter import (
    PRESS_TIMEOUT_S,
    Choice,
    Prompter,
    Steps,
    now_s,
    pause,
)
from lungwatch_device.measurement.source import SaveResult
from lungwatch_device.panel.blow_words import FELT_FAINT, GOOD_BLOWS, NO_BLOW, SENSOR_FAILED
from lungwatch_device.panel.interface import Instruction, Step
from lungwatch_device.sensors.flow_track import FlowTrack
from lungwatch_device.sensors.recorder import Recorder
from lungwatch_device.storage.patient_files import PatientFile

_log = logging.getLogger(__name__)

_MOST_TRIES, _MOST_TRIES_WHEN_VERY_LOW = 8, 2
_INFANTS: tuple[AgeGroup, ...] = ("under 2 months", "under 1 year")
_WAYS_OUT: tuple[Choice, ...] = ("stop", "faint")
_ASK_UNIT_EVERY_S = 5
_CURVE_POINTS = 80

# On the sensor's clock, from the start of a try.
_STILL_UNTIL_S, _BLAST_AT_S, _BEGIN_BY_S, _END_BY_S = 1.5, 4.5, 16, 35
_MOVING_L_MIN = 18
_PEAK_WITHIN_S = 0.7  # until then nothing is worked out or drawn, which could cost a sample
_CHECK_EVERY_S = 0.5


@dataclass(frozen=True)
class _Try:
    flow: Flow
    blow: Blow


@dataclass(frozen=True)
class _SoFar:
    entry_id: str  # chosen at the start, so that a crash cannot make two entries
    taken: Moment
    figures: Spirometry
    curve: FlowVolume


_SO_FAR = Format("blowing test", 1, _SoFar)


class SpirometryActivity:
    choice: Choice = "blow"

    def __init__(self, prompter: Prompter, diary: Diary, recorder: Recorder, folder: Path) -> None:
        self._prompter, self._diary, self._recorder = prompter, diary, recorder
        self._file = PatientFile(folder, _SO_FAR)
        self._has_unit, self._unit_due_s = False, -math.inf

    @property
    def is_offered(self) -> bool:
        if now_s() >= self._unit_due_s:  # a calibration is read from the disk
            self._has_unit = self._recorder.has_flow_in_litres()
            self._unit_due_s = now_s() + _ASK_UNIT_EVERY_S
        return self._has_unit and self._age_group not in _INFANTS and not self._is_too_ill

    @property
    def is_under_way(self) -> bool:
        return self._file.value is not None

    def on_attempt(self, result: SaveResult, recording: Recording | None) -> None:
        """It has no use for sound."""

    def run(self, measure: Callable[[Placement], Steps[object]]) -> Steps[Entry | None]:
        ending = None if self.is_under_way else (yield from self._take_blows())
        if ending == FELT_FAINT and not self.is_under_way:
            self._save(str(uuid.uuid4()), [])
        entry = None
        if so_far := self._file.value:
            figures = so_far.figures
            if ending == FELT_FAINT:
                figures = replace(figures, faults=(*figures.faults, FELT_FAINT))
            self._diary.keep_curve(so_far.entry_id, so_far.curve)
            content = EntryContent(spirometry=figures)
            entry = self._diary.enter(so_far.entry_id, content, so_far.taken)
            self._file.remove()
        # The signal to seek help sounds when this returns, so nothing may hold that up.
        if ending and not (entry and self._is_urgent(entry.content)):
            yield from self._prompter.ask(Instruction("blows ended", reasons=(ending,)), ("next",))
        return entry

    @property
    def _age_group(self) -> AgeGroup | None:
        return self._diary.triage.entry_rules()[1]

    @property
    def _urgent_kinds(self) -> set[str]:
        return {each.kind for each in self._diary.triage.state.uncleared if each.level == "urgent"}

    @property
    def _is_too_ill(self) -> bool:
        """Forcing can narrow the airways. But only another blow can clear a low peak flow."""
        return bool(self._urgent_kinds - {"peak-flow"})

    def _is_urgent(self, content: EntryContent) -> bool:
        return any(each.level == "urgent" for each in self._diary.concerns_in(content))

    def _take_blows(self) -> Steps[str | None]:
        """Returns why it ended, if that needs saying."""
        entry_id, found = str(uuid.uuid4()), list[_Try]()
        instruction, tries_when_very_low = Instruction("blow ready"), 0
        for tries in range(1, _MOST_TRIES + 1):
            choice = yield from self._ask(instruction)
            if choice != "next":
                return FELT_FAINT if choice == "faint" else None
            try:
                track, choice = yield from self._coach(instruction.good_blows)
            except InputError as error:
                _log.warning("flow: %s", error)
                return SENSOR_FAILED
            faults: tuple[str, ...] = (NO_BLOW,)
            good_blows = instruction.good_blows
            if made := self._judge(track):
                found.append(made)
                sitting = self._save(entry_id, found)
                faults, good_blows = sitting.blows[-1].faults, sitting.acceptable_blows
            elif not (found or choice):  # they may be too tight to blow at all
                self._save(entry_id, found)
            if choice:
                return FELT_FAINT if choice == "faint" else None
            if ending := next((each for each in faults if each in SENSOR_FAULTS), None):
                return ending
            step: Step = "blow again" if faults else "blow ready"
            if self._is_very_low():
                step, tries_when_very_low = "blow low", tries_when_very_low + 1
                if tries_when_very_low == _MOST_TRIES_WHEN_VERY_LOW:
                    break
            if good_blows >= GOOD_BLOWS:
                break
            instruction = Instruction(step, reasons=faults, tries=tries, good_blows=good_blows)
        return None if found else NO_BLOW

    def _is_very_low(self) -> bool:
        so_far = self._file.value
        if so_far and so_far.figures.pef_l_s is not None:
            return self._is_urgent(EntryContent(spirometry=so_far.figures))
        return "peak-flow" in self._urgent_kinds

    def _ask(self, instruction: Instruction) -> Steps[Choice | None]:
        self._prompter.panel.was_pressed()  # one made during the blow starts no other
        self._prompter.show(instruction, ("next", *_WAYS_OUT), is_repeated=True, keeps_turn=True)
        for _ in pause(PRESS_TIMEOUT_S):
            yield None
            if choice := self._take_choice():
                return choice
        return None

    def _take_choice(self) -> Choice | None:
        return "stop" if self._is_too_ill else self._prompter.take_choice()

    def _coach(self, good_blows: int) -> Steps[tuple[FlowTrack, Choice | None]]:
        """Records one try. The choice is the way out that was taken, if one was."""
        coach = _Coach()
        with closing(self._recorder.record_flow()) as recording:
            while True:
                instruction = Instruction(coach.step, good_blows=good_blows)
                self._prompter.show(instruction, _WAYS_OUT, keeps_turn=True)
                yield None
                track = next(recording)
                coach.follow(track.alone())
                if (choice := self._take_choice()) or coach.is_over:
                    return track, choice

    def _judge(self, track: FlowTrack) -> _Try | None:
        """The hardest blow of a try, since a breath out to get ready can pass for another."""
        flow = track.alone()
        try:
            blows = measure_blows(flow, is_clipped=track.is_clipped_outward)
        except Exception:  # noqa: BLE001, the earlier blows must still be entered
            _log.exception("The blow could not be measured")
            return None
        if not blows:
            return None
        blow = max(blows, key=lambda each: each.pef_l_s or each.clipped_at_l_s or 0)
        if 60 * (blow.pef_l_s or 0) > PEAK_FLOW_L_MIN[1]:
            blow = replace(blow, faults=("impossible_volume",))
        if blow.clipped_at_l_s and track.is_clipped_outward:
            self._diary.note_clipped(round(60 * blow.clipped_at_l_s))
        return _Try(flow, blow)

    def _save(self, entry_id: str, found: Sequence[_Try]) -> Sitting:
        sitting = best_of([[x.blow] for x in found], is_young_child=self._age_group == "1 to 4")
        figures = _figures_of(sitting)
        curve = () if figures.pef_l_s is None else _best_curve(found, sitting)
        self._file.save(_SoFar(entry_id, self._diary.now(), figures, curve))
        return sitting


class _Coach:
    """What to say now. It follows the flow, so that someone who is early or late is not put off."""

    def __init__(self) -> None:
        self.step: Step = "still air"
        self.is_over = False
        self._seen = 0  # samples
        self._began_s: float | None = None  # the present breath out
        self._check_due_s = math.inf

    def follow(self, flow: Flow) -> None:
        if len(flow.time_s) == self._seen:
            return
        time_s = float(flow.time_s[-1])
        zero_l_min = np.median(flow.between(0, _STILL_UNTIL_S).flow_l_min)
        inward_l_min = flow.flow_l_min[self._seen :].mean() - zero_l_min
        self._seen = len(flow.time_s)
        if time_s < _STILL_UNTIL_S:
            return
        if inward_l_min > _MOVING_L_MIN:
            self._began_s = None
        elif inward_l_min < -_MOVING_L_MIN and self._began_s is None:
            self._began_s, self._check_due_s = time_s, time_s + _PEAK_WITHIN_S
        is_check_due = time_s >= self._check_due_s
        if is_check_due:
            self._check_due_s, self.is_over = time_s + _CHECK_EVERY_S, has_blow_ended(flow)
        self.is_over |= time_s >= (_BEGIN_BY_S if self._began_s is None else _END_BY_S)
        if self._began_s is not None:
            if time_s >= self._began_s + _PEAK_WITHIN_S:
                self.step = "keep blowing"
        elif self.step != "keep blowing" or is_check_due:  # which found that it was no blow
            self.step = "fill lungs" if time_s < _BLAST_AT_S else "blast"


def _figures_of(sitting: Sitting) -> Spirometry:
    """Only acceptable ones. A poor blow would raise a false alarm, or could clear a true one."""
    has_peak = any("pef" in each.acceptable_for for each in sitting.blows)
    return Spirometry(
        blows=len(sitting.blows),
        acceptable_blows=sitting.acceptable_blows,
        is_repeatable=sitting.is_repeatable,
        fev1_l=None if sitting.fev1_grade == "U" else sitting.fev1_l,
        fvc_l=None if sitting.fvc_grade == "U" else sitting.fvc_l,
        pef_l_s=sitting.pef_l_s if has_peak else None,
        faults=sitting.faults,
    )


def _best_curve(found: Sequence[_Try], sitting: Sitting) -> FlowVolume:
    """Of the blow with the largest sum of FEV1 and FVC, among the most acceptable."""

    def merit(blow: Blow) -> tuple[bool, int, float]:
        volumes_l = (blow.fev1_l or 0) + (blow.fvc_l or 0)
        return "pef" in blow.acceptable_for, len(blow.acceptable_for), volumes_l

    best = max(sitting.blows, key=merit)
    curve = curve_of(found[best.recording - 1].flow, best)
    volume_l, flow_l_s = np.maximum.accumulate(curve.volume_l), curve.flow_l_s.clip(0)
    evenly = np.searchsorted(volume_l, np.linspace(0, volume_l[-1], _CURVE_POINTS))
    kept = np.union1d(evenly, [flow_l_s.argmax()])
    return tuple(
        zip(volume_l[kept].round(3).tolist(), flow_l_s[kept].round(2).tolist(), strict=True)
    )
