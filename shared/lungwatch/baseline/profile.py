"""What is kept of one recording, to compare it with others. It holds no audio."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median
from typing import Annotated

import msgspec
import numpy as np

from lungwatch.airflow.by_phase import PhaseWeights
from lungwatch.analysis.report import Finding, Phase, PhaseName, Report, Sound
from lungwatch.baseline.spectra import ORDER, average, first_block, phase_model
from lungwatch.flow.figures import FlowFigures
from lungwatch.kernels.arrays import Int32s
from lungwatch.kernels.lattice import REFLECTION_LIMIT, burg

_Coefficient = Annotated[int, msgspec.Meta(ge=-REFLECTION_LIMIT, le=REFLECTION_LIMIT)]
Reflection = Annotated[tuple[_Coefficient, ...], msgspec.Meta(min_length=ORDER, max_length=ORDER)]
_Positive = Annotated[float, msgspec.Meta(ge=1e-3, le=1e12)]
_Amount = Annotated[float, msgspec.Meta(ge=0, le=1e12)]
_LogOdds = Annotated[float, msgspec.Meta(ge=-100, le=100)]

# Of each phase. More add little to a median, and a reading carries them all.
_MOST_BREATHS = 12


@dataclass(frozen=True)
class ProfiledPhase:
    phase: PhaseName
    duration_s: float
    sound: Sound
    reflection: Reflection
    peak_l_min: _Positive | None = None


@dataclass(frozen=True)
class SoundOdds:
    """The calibrated log odds that a recording holds each kind of sound."""

    model_version: Annotated[str, msgspec.Meta(max_length=100)]
    wheeze: _LogOdds
    crackles: _LogOdds


@dataclass(frozen=True, kw_only=True)
class Profile:
    simulated: bool
    rate_per_min: _Positive | None
    finding: Finding
    phases: tuple[ProfiledPhase, ...]
    odds: SoundOdds | None = None
    wheeze_share: _Amount | None = None
    crackles_per_breath: _Amount | None = None
    ie_ratio: _Positive | None = None
    peak_flow_l_min: _Positive | None = None
    expiration_start: Reflection | None = None  # the average over their first quarter seconds
    is_paced: bool = False  # its rate and I:E then say only whether spectra can be compared
    flow: FlowFigures | None = None
    airflow: PhaseWeights | None = None  # what this recording's flow says of its sound

    def __post_init__(self) -> None:
        if len({each.phase for each in self.phases}) < 2:
            raise ValueError("a recording's profile holds both phases")

    @property
    def breaths(self) -> float:
        return len(self.phases) / 2

    def models_of(self, phase: PhaseName) -> list[Int32s]:
        return [np.array(each.reflection, np.int32) for each in self.phases if each.phase == phase]


def profile_of(sound: Int32s, report: Report, odds: SoundOdds) -> Profile:
    assert report.finding, "only a usable recording has a profile"
    starts = [burg(each, ORDER) for each in expiration_starts(sound, report)]
    return Profile(
        simulated=report.simulated,
        rate_per_min=report.rate_per_min,
        finding=report.finding,
        phases=tuple(
            ProfiledPhase(
                each.phase,
                round(each.end_s - each.start_s, 2),
                each.sound,
                tuple(phase_model(sound, each.start_s, each.end_s).tolist()),
            )
            for each in _kept(report.phases)
        ),
        odds=odds,
        wheeze_share=report.wheeze_share,
        crackles_per_breath=report.crackles_per_breath,
        ie_ratio=report.ie_ratio or None,
        expiration_start=tuple(average(starts).tolist()),
    )


def with_flow(
    profile: Profile, flow: FlowFigures, phases: Sequence[Phase], peaks: Sequence[float | None]
) -> Profile:
    """`peaks` has one for each of the recording's phases."""
    peak_of = {each: round(x, 1) or None for each, x in zip(phases, peaks, strict=True) if x}
    known = list(filter(None, peak_of.values()))
    return replace(
        profile,
        flow=replace(flow, notes=()),
        peak_flow_l_min=round(median(known), 1) if known else None,
        phases=tuple(
            replace(own, peak_l_min=peak_of.get(each))
            for own, each in zip(profile.phases, _kept(phases), strict=True)
        ),
    )


def _kept(phases: Sequence[Phase]) -> list[Phase]:
    kept = _sampled(phases, "inspiration") + _sampled(phases, "expiration")
    return sorted(kept, key=lambda each: each.start_s)


def _sampled(phases: Sequence[Phase], name: PhaseName) -> list[Phase]:
    """Spread evenly over the recording."""
    named = [each for each in phases if each.phase == name]
    count = min(len(named), _MOST_BREATHS)
    return [named[index * len(named) // count] for index in range(count)]


def expiration_starts(sound: Int32s, report: Report) -> list[Int32s]:
    """The recording may have missed the start of its first one."""
    starts_s = [each.start_s for each in _sampled(report.phases, "expiration")]
    return [first_block(sound, start_s) for start_s in list(filter(None, starts_s)) or starts_s]
