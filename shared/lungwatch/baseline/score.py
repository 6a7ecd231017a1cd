"""The change score: how far a recording is from the patient's baseline, and in what.

Throughout this package, `today` is the profile being scored, and `reference` holds the profiles of
the baseline's recordings.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import exp

from lungwatch.analysis.networks.model import SoundModel
from lungwatch.analysis.report import Change, Parts, Phase, PhaseName
from lungwatch.baseline.flow import flow_notes, flow_part, match_depth
from lungwatch.baseline.pattern import (
    ie_ratio_part,
    pattern_differences,
    pattern_notes,
    rate_part,
    rate_ratio,
)
from lungwatch.baseline.profile import Profile
from lungwatch.baseline.prototypes import nearest_of
from lungwatch.baseline.reference import (
    NORM,
    ScorePart,
    median_error,
    part_size,
    reference_spectrum,
)
from lungwatch.baseline.rescoring import rescored
from lungwatch.baseline.sounds import CRACKLES, WHEEZE, Phases, is_of_another_model, sound_part
from lungwatch.baseline.stored import BaselineContent
from lungwatch.kernels.arrays import Int32s

_LEAST_SIZE_FOR_A_REASON = 0.6  # as a share of the largest part, or of 1 if that is less
_SPECTRUM_Z_LIMIT = 3.2
# A moved stethoscope changes both phases alike. If expiration changes more, a wheeze is likelier:
# by these log odds for each standard deviation, and by 1 at most.
_WHEEZE_LOG_ODDS_PER_SD = 0.5

_CANNOT_BE_RESCORED = "another model made the baseline, so only a marked new sound counts; renew it"
_AMOUNTS_NOT_COMPARED = (
    "another model made the baseline, so more of its usual wheeze or crackles may be missed; "
    "renew it"
)


@dataclass(frozen=True)
class PhaseError:
    """The model error of a recording's inspirations, or its expirations, against the baseline."""

    model_error: float
    z_score: float
    reason: str


@dataclass(frozen=True)
class _SpectrumComparison:
    notes: tuple[str, ...]
    part: ScorePart | None = None  # None if the spectra could not be compared
    expiration_error: float | None = None
    wheeze_log_odds: float = 0


def compare(
    baseline: BaselineContent,
    model: SoundModel,
    today: Profile,
    phases: Sequence[Phase],
    expiration_starts: Sequence[Int32s],
) -> Change:
    """Scores a recording against a stored baseline, and names the nearest of its prototypes."""
    change = change_from(_reference_for(baseline, model), today, phases)
    if baseline.samples and baseline.model_version != model.version and baseline.warning:
        change = replace(change, notes=(*change.notes, _AMOUNTS_NOT_COMPARED))
    if not baseline.prototypes or change.model_error is None:
        return change
    return replace(change, nearest=nearest_of(baseline.prototypes, today, expiration_starts))


def change_from(reference: Sequence[Profile], today: Profile, phases: Phases) -> Change:
    """`phases` are all of today's. Its profile holds only a sample of them."""
    spectra = _compare_spectra(today, reference)
    notes = [*pattern_notes(today, reference), *flow_notes(today, reference), *spectra.notes]
    if is_of_another_model(today, reference):
        notes.append(_CANNOT_BE_RESCORED)
    parts = {
        "wheeze": sound_part(WHEEZE, today, phases, reference, spectra.wheeze_log_odds),
        "crackles": sound_part(CRACKLES, today, phases, reference),
        "rate": rate_part(today, reference),
        "ie_ratio": ie_ratio_part(today, reference),
        "spectrum": spectra.part,
        "flow": flow_part(today, reference),
    }
    measured = {name: part for name, part in parts.items() if part is not None}
    score = combined_score(part.size for part in measured.values())
    changed = score >= 1
    return Change(
        score=score,
        model_error=spectra.expiration_error,
        changed=changed,
        reasons=_reasons(list(measured.values())) if changed else (),
        notes=tuple(notes),
        parts=Parts(**{name: round(part.size, 2) for name, part in measured.items()}),
        rate_ratio=rate_ratio(today, reference),
    )


def phase_error(today: Profile, reference: Sequence[Profile], phase: PhaseName) -> PhaseError:
    usual = reference_spectrum(tuple(reference), phase)
    error = median_error(usual.prototype, today, phase)
    reason = (
        f"{phase} sounds different: model error {error:.0f}, usually {exp(usual.log_error):.0f}"
    )
    return PhaseError(error, usual.z_score(error), reason)


def _compare_spectra(today: Profile, reference: Sequence[Profile]) -> _SpectrumComparison:
    depth = match_depth(today, reference)
    differences = pattern_differences(today, reference)
    if depth.profile is None:
        differences += depth.notes
    if differences or depth.profile is None:
        note = f"spectra not compared, since the breathing differs: {'; '.join(differences)}"
        return _SpectrumComparison((note,))
    inspiration = phase_error(depth.profile, reference, "inspiration")
    expiration = phase_error(depth.profile, reference, "expiration")
    worse = max(expiration, inspiration, key=lambda each: each.z_score)
    wheeze_log_odds = _WHEEZE_LOG_ODDS_PER_SD * (expiration.z_score - inspiration.z_score)
    return _SpectrumComparison(
        notes=depth.notes,
        part=ScorePart(part_size(worse.z_score, _SPECTRUM_Z_LIMIT), worse.reason),
        expiration_error=round(expiration.model_error, 1),
        wheeze_log_odds=min(max(wheeze_log_odds, -1), 1),
    )


def _reasons(parts: Sequence[ScorePart]) -> tuple[str, ...]:
    least = _LEAST_SIZE_FOR_A_REASON * min(max(parts).size, 1)
    return tuple(part.reason for part in parts if part.size >= least)


@lru_cache(maxsize=16)
def _reference_for(baseline: BaselineContent, model: SoundModel) -> list[Profile]:
    return rescored(baseline.recordings, baseline.samples, model)


def combined_score(sizes: Iterable[float]) -> float:
    """The change score: the p-norm of its parts' sizes, with p = NORM."""
    score: float = sum(size**NORM for size in sizes) ** (1 / NORM)
    return round(score, 3)
