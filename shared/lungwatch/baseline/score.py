"""How far a recording is from what is usual for the patient, as one score and in words."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import exp
from typing import get_args

from lungwatch.analysis.report import Change, Parts, PhaseName
from lungwatch.baseline.flow import comparable, flow_not_compared, flow_part
from lungwatch.baseline.pattern import (
    ie_ratio_part,
    not_compared,
    rate_part,
    rate_ratio,
    why_unlike,
)
from lungwatch.baseline.profile import Profile
from lungwatch.baseline.sounds import CRACKLES, WHEEZE, Phases, is_of_another_model, sound_part
from lungwatch.baseline.usual import NORM, Part, median_error, size_of, spectrum_of

_WORTH_SAYING = 0.6
_SPECTRUM_LIMIT = 3.2  # in spreads
# A moved stethoscope changes both phases alike. Where expiration changes more, that speaks for a
# wheeze: by these log odds for each spread, and by one at most.
_SUPPORT = 0.5


@dataclass(frozen=True)
class PhaseError:
    model_error: float
    deviation: float
    words: str


def change_from(usual: Sequence[Profile], today: Profile, phases: Phases) -> Change:
    """`phases` are all of today's, where its profile holds only some."""
    notes = not_compared(today, usual) + flow_not_compared(today, usual)
    spectrum, model_error, support = None, None, 0.0
    alike, of_flow = comparable(today, usual)
    unlike = why_unlike(today, usual)
    if unlike or alike is None:
        unlike += of_flow if alike is None else []
        notes.append(f"spectra not compared, since the breathing differs: {'; '.join(unlike)}")
    else:
        notes += of_flow
        inward, outward = (phase_error(alike, usual, phase) for phase in get_args(PhaseName))
        worse = max(outward, inward, key=lambda each: each.deviation)
        spectrum = Part(size_of(worse.deviation, _SPECTRUM_LIMIT), worse.words)
        model_error = outward.model_error
        support = min(max(_SUPPORT * (outward.deviation - inward.deviation), -1), 1)
    if is_of_another_model(today, usual):
        notes.append("another model made the baseline, so only a marked new sound counts; renew it")
    parts = {
        "wheeze": sound_part(WHEEZE, today, phases, usual, support),
        "crackles": sound_part(CRACKLES, today, phases, usual),
        "rate": rate_part(today, usual),
        "ie_ratio": ie_ratio_part(today, usual),
        "spectrum": spectrum,
        "flow": flow_part(today, usual),
    }
    measured = list(filter(None, parts.values()))
    score = round(sum(part.size**NORM for part in measured) ** (1 / NORM), 3)
    least = _WORTH_SAYING * min(max(measured).size, 1)
    return Change(
        score=score,
        model_error=None if model_error is None else round(model_error, 1),
        changed=score >= 1,
        reasons=tuple(part.words for part in measured if score >= 1 and part.size >= least),
        notes=tuple(notes),
        parts=Parts(**{name: round(part.size, 2) for name, part in parts.items() if part}),
        rate_ratio=rate_ratio(today, usual),
    )


def phase_error(today: Profile, usual: Sequence[Profile], phase: PhaseName) -> PhaseError:
    before = spectrum_of(tuple(usual), phase)
    error = median_error(before.prototype, today, phase)
    words = (
        f"{phase} sounds different: model error {error:.0f}, usually {exp(before.log_error):.0f}"
    )
    return PhaseError(error, before.deviation(error), words)
