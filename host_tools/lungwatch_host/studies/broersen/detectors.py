"""The published detector and the sliding one, on the same breaths of one subject."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from math import exp, log
from statistics import mean

import numpy as np

from lungwatch.analysis.chunks import Chunk
from lungwatch.analysis.features import STEP, STEPS_PER_S
from lungwatch.analysis.front_end import frames_of
from lungwatch.baseline import sliding
from lungwatch.baseline.profile import Profile, ProfiledPhase
from lungwatch.baseline.spectra import BLOCK_SAMPLES, ORDER, phase_model
from lungwatch.baseline.states import WELL, nearest_state, state_prototype
from lungwatch.errors import InputError
from lungwatch.kernels.arrays import Floats
from lungwatch.timeseries import Model, burg, model_error, prototype
from lungwatch_host.studies.broersen.expirations import GROUP_SIZE, Expiration, Source

_Group = Sequence[Expiration]
_Errors = tuple[float, float]  # of one test, against the first state's prototype and the second's


@dataclass(frozen=True)
class Detection:
    """What one detector made of one subject."""

    # For each state, each test's model error against the wrong prototype over the right one's.
    ratios: tuple[tuple[float, ...], ...]

    @property
    def mean_ratios(self) -> list[float]:
        """Geometric means, one for each state."""
        return [exp(mean(map(log, each))) for each in self.ratios]

    @property
    def is_told_apart(self) -> bool:
        return min(self.mean_ratios) > 1

    @property
    def margin(self) -> float:
        """A liking for one prototype cancels out, so by chance this is as often under 0 as over."""
        return mean(map(log, self.mean_ratios))

    @property
    def tests(self) -> int:
        return sum(map(len, self.ratios))

    @property
    def right(self) -> int:
        return sum(ratio > 1 for each in self.ratios for ratio in each)


@dataclass(frozen=True)
class Trial:
    detections: dict[str, Detection]  # by detector
    # If so, the detectors may know the stethoscope's place, and not the state.
    tests_share_a_recording: bool
    simulated: bool


def trial_of(first: Sequence[Expiration], second: Sequence[Expiration]) -> Trial:
    """Raises InputError if a state has too few breaths for a prototype and a test."""
    known: list[Source] = []
    states = [_groups(_whole_breaths(each, known)) for each in (first, second)]
    prototypes = [state[0] for state in states]
    detections = {}
    for name, detector in DETECTORS.items():
        errors_of = detector(*prototypes)
        # Estimating one parameter adds 1 to ME by chance, so a smaller ME means nothing.
        ones, twos = (np.maximum([errors_of(each) for each in tests], 1) for _, *tests in states)
        ratios = ones[:, 1] / ones[:, 0], twos[:, 0] / twos[:, 1]
        detections[name] = Detection(tuple(tuple(each.tolist()) for each in ratios))
    return Trial(
        detections,
        any(state[0][-1].source is state[1][0].source for state in states),
        any(each.report.simulated for each in known),
    )


def averaged_model(sounds: Sequence[Floats]) -> Model:
    """The paper's prototype, and its test: the average AR model of the expirations' starts."""
    return prototype([burg(each[:BLOCK_SAMPLES], ORDER) for each in sounds], ORDER)


def _whole_breaths(expirations: Sequence[Expiration], known: list[Source]) -> list[Expiration]:
    """Leaves out copies of the `known` recordings, and adds the others to them."""
    kept: list[Expiration] = []
    for source, own in groupby(expirations, lambda each: each.source):
        if not any(np.array_equal(source.sound, each.sound) for each in known):
            known.append(source)
            kept += (each for each in own if each.inspiration)
    return kept


def _groups(breaths: Sequence[Expiration]) -> list[_Group]:
    """The prototype's breaths, then each test's. Those are of other recordings where possible."""
    if len(breaths) < 2 * GROUP_SIZE:
        raise InputError(
            f"each state needs {2 * GROUP_SIZE} whole breaths, not counting copies of a recording; "
            f"one has {len(breaths)}"
        )
    first, rest = breaths[:GROUP_SIZE], breaths[GROUP_SIZE:]
    elsewhere = [each for each in rest if each.source is not first[-1].source]
    if len(elsewhere) >= GROUP_SIZE:
        rest = elsewhere
    starts = range(0, len(rest) - GROUP_SIZE + 1, GROUP_SIZE)
    return [first, *(rest[start : start + GROUP_SIZE] for start in starts)]


def _published(first: _Group, second: _Group) -> Callable[[_Group], _Errors]:
    p1, p2 = (averaged_model([each.samples for each in group]) for group in (first, second))

    def errors_of(test: _Group) -> _Errors:
        model = averaged_model([each.samples for each in test])
        return model_error(p1, model, BLOCK_SAMPLES), model_error(p2, model, BLOCK_SAMPLES)

    return errors_of


def _sliding(first: _Group, second: _Group) -> Callable[[_Group], _Errors]:
    well, other = state_prototype(WELL, [_profile(first)]), state_prototype("2", [_profile(second)])

    def errors_of(test: _Group) -> _Errors:
        errors = nearest_state(well, [other], _profile(test))[0].model_errors
        return errors[well.name], errors[other.name]

    return errors_of


DETECTORS = {"published": _published, "sliding": _sliding}


def _profile(group: _Group) -> Profile:
    """Of these breaths alone, as if they were a recording."""
    parts = [_part_profile(source, list(own)) for source, own in groupby(group, lambda x: x.source)]
    return replace(
        parts[0],
        phases=tuple(phase for part in parts for phase in part.phases),
        errors=sliding.pooled([part.errors for part in parts if part.errors]),
    )


def _part_profile(source: Source, breaths: _Group) -> Profile:
    report = source.report
    assert report.finding, "a source is usable"
    phases = [phase for each in breaths for phase in (each.inspiration, each.phase) if phase]
    count = -(-len(source.sound) // STEP)

    def steps_of(start_s: float, end_s: float) -> slice:
        return frames_of(start_s, end_s, count, STEPS_PER_S)

    is_breath, is_inspiration = np.zeros((2, count), bool)
    for phase in phases:
        is_breath[steps_of(phase.start_s, phase.end_s)] = True
        is_inspiration[steps_of(phase.start_s, phase.end_s)] = phase.phase == "inspiration"
    for each in report.interference:
        is_breath[steps_of(each.start_s, each.end_s)] = False
    chunk = Chunk(steps_of(phases[0].start_s, phases[-1].end_s), has_sound=True)
    errors = sliding.slide(source.sound, [chunk], is_breath, is_inspiration & is_breath)
    return Profile(
        simulated=report.simulated,
        rate_per_min=None,
        finding=report.finding,
        phases=tuple(
            ProfiledPhase(
                each.phase,
                each.end_s - each.start_s,
                each.sound,
                tuple(phase_model(source.sound, each.start_s, each.end_s).tolist()),
            )
            for each in phases
        ),
        errors=errors.summary,
    )
