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
_LOG_ODDS_IF_FOUND, _LOG_ODDS_IF_NOT = 2.0, -4.0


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
    odds: SoundOdds | None = None  # optional in format 1, so read `sound_odds`
    wheeze_share: _Amount | None = None
    crackles_per_breath: _Amount | None = None
    ie_ratio: _Positive | None = None
    peak_flow_l_min: _Positive | None = None
    expiration_start: Reflection | None = None  # the average over their first quarter seconds
    is_paced: bool = False  # if so, rate and I:E only decide whether spectra are compared
    flow: FlowFigures | None = None
    airflow: PhaseWeights | None = None  # the calibration from sound to flow

    def __post_init__(self) -> None:
        if len({each.phase for each in self.phases}) < 2:
            raise ValueError("a recording's profile holds both phases")

    @property
    def sound_odds(self) -> SoundOdds:
        """If none were stored, the finding stands in for them, as the odds of an unknown model."""
        if self.odds is not None:
            return self.odds
        wheeze, crackles = (
            _LOG_ODDS_IF_FOUND if self.finding in (kind, "both") else _LOG_ODDS_IF_NOT
            for kind in ("continuous", "discontinuous")
        )
        return SoundOdds("", wheeze, crackles)

    @property
    def breaths(self) -> float:
        return len(self.phases) / 2

    def models_of(self, phase: PhaseName) -> list[Int32s]:
        """The AR model of each inspiration, or of each expiration."""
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
            for each in _kept_phases(report.phases)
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
    """Adds the flow's figures. `peaks` has one peak in L/min for each of the report's `phases`."""
    peak_of = {}
    for phase, peak in zip(phases, peaks, strict=True):
        if peak is not None and round(peak, 1) > 0:
            peak_of[phase] = round(peak, 1)
    return replace(
        profile,
        flow=replace(flow, notes=()),
        peak_flow_l_min=round(median(peak_of.values()), 1) if peak_of else None,
        phases=tuple(
            replace(own, peak_l_min=peak_of.get(each))
            for own, each in zip(profile.phases, _kept_phases(phases), strict=True)
        ),
    )


def _kept_phases(phases: Sequence[Phase]) -> list[Phase]:
    kept = _evenly_sampled(phases, "inspiration") + _evenly_sampled(phases, "expiration")
    return sorted(kept, key=lambda each: each.start_s)


def _evenly_sampled(phases: Sequence[Phase], name: PhaseName) -> list[Phase]:
    """Up to _MOST_BREATHS phases of that name, from all through the recording."""
    named = [each for each in phases if each.phase == name]
    count = min(len(named), _MOST_BREATHS)
    return [named[index * len(named) // count] for index in range(count)]


def expiration_starts(sound: Int32s, report: Report) -> list[Int32s]:
    """The first block of each sampled expiration.

    One that begins with the recording has lost its start, and is used only if there is no other.
    """
    starts_s = [each.start_s for each in _evenly_sampled(report.phases, "expiration")]
    uncut_starts_s = [start_s for start_s in starts_s if start_s > 0]
    return [first_block(sound, start_s) for start_s in uncut_starts_s or starts_s]
