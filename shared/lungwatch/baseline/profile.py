"""What is kept of one recording, to compare it with others. It holds no audio."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from statistics import median
from typing import Annotated, get_args

import msgspec
import numpy as np

from lungwatch.airflow.by_phase import PhaseWeights
from lungwatch.analysis.report import Bound, Finding, Phase, PhaseName, Report, Sound
from lungwatch.baseline.sliding import ErrorSummary
from lungwatch.baseline.spectra import ORDER, average, first_block, phase_model
from lungwatch.flow.figures import FlowFigures
from lungwatch.kernels.arrays import Int32s
from lungwatch.kernels.lattice import REFLECTION_LIMIT, burg
from lungwatch.limits import Count

_Coefficient = Annotated[int, msgspec.Meta(ge=-REFLECTION_LIMIT, le=REFLECTION_LIMIT)]
Reflection = Annotated[tuple[_Coefficient, ...], msgspec.Meta(min_length=ORDER, max_length=ORDER)]
_Positive = Annotated[float, msgspec.Meta(ge=1e-3, le=1e12)]
_Amount = Annotated[float, msgspec.Meta(ge=0, le=1e12)]
_LogOdds = Annotated[float, msgspec.Meta(ge=-100, le=100)]

# Of each phase. More add little to an average, and a reading carries them all.
_MOST_BREATHS = 5
_MOST_EXPIRATION_STARTS = 12
_LOG_ODDS_IF_FOUND, _LOG_ODDS_IF_NOT = 2.0, -4.0


@dataclass(frozen=True)
class ProfiledPhase:
    phase: PhaseName
    duration_s: float
    sound: Sound
    reflection: Reflection
    peak_l_min: _Positive | None = None  # only in older profiles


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
    phase_count: Count | None = None  # with those that `phases` leaves out; read `breaths`
    odds: SoundOdds | None = None  # optional in format 1, so read `sound_odds`
    errors: ErrorSummary | None = None  # older profiles have none
    # Past its range, an amount is the least that it can be.
    wheeze_share: _Amount | None = None
    crackles_per_breath: _Amount | None = None
    ie_ratio: _Positive | None = None
    bounds: tuple[Bound, ...] = ()
    peak_flow_l_min: _Positive | None = None
    expiration_start: Reflection | None = None  # the average over their first quarter seconds
    is_paced: bool = False  # if so, its rate and I:E are not the patient's own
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
        return (self.phase_count or len(self.phases)) / 2

    def models_of(self, phase: PhaseName) -> list[Int32s]:
        """The AR model of each inspiration, or of each expiration."""
        return [np.array(each.reflection, np.int32) for each in self.phases if each.phase == phase]


def profile_of(sound: Int32s, report: Report, odds: SoundOdds, errors: ErrorSummary) -> Profile:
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
        phase_count=len(report.phases),
        odds=odds,
        errors=errors,
        wheeze_share=report.highest("wheeze_share"),
        crackles_per_breath=report.highest("crackles_per_breath"),
        ie_ratio=report.ie_ratio or None,
        bounds=report.bounds,
        expiration_start=tuple(average(starts).tolist()),
    )


def with_flow(profile: Profile, flow: FlowFigures, peaks_l_min: Sequence[float | None]) -> Profile:
    """Adds the flow's figures, and the median of its phases' peaks."""
    known = [round(peak, 1) for peak in peaks_l_min if peak is not None and round(peak, 1) > 0]
    peak_l_min = round(median(known), 1) if known else None
    return replace(profile, flow=replace(flow, notes=()), peak_flow_l_min=peak_l_min)


def _kept_phases(phases: Sequence[Phase]) -> list[Phase]:
    kept = (_evenly_sampled(phases, name, _MOST_BREATHS) for name in get_args(PhaseName))
    return sorted(chain(*kept), key=lambda each: each.start_s)


def _evenly_sampled(phases: Sequence[Phase], name: PhaseName, most: int) -> list[Phase]:
    """Up to `most` phases of that name, from all through the recording."""
    named = [each for each in phases if each.phase == name]
    count = min(len(named), most)
    return [named[index * len(named) // count] for index in range(count)]


def expiration_starts(sound: Int32s, report: Report) -> list[Int32s]:
    """The first block of each sampled expiration.

    One that begins with the recording has lost its start, and is used only if there is no other.
    """
    expirations = _evenly_sampled(report.phases, "expiration", _MOST_EXPIRATION_STARTS)
    starts_s = [each.start_s for each in expirations]
    uncut_starts_s = [start_s for start_s in starts_s if start_s > 0]
    return [first_block(sound, start_s) for start_s in uncut_starts_s or starts_s]
