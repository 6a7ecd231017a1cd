"""The change score: how far a recording is from the patient's baseline, and in what.

Throughout this package, `today` is the profile being scored, and `reference` holds the profiles of
the baseline's recordings.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

from lungwatch.analysis.networks.model import SoundModel
from lungwatch.analysis.report import Change, Parts, Report
from lungwatch.baseline.flow import flow_notes, flow_part
from lungwatch.baseline.new_sound import compare_errors, new_sounds
from lungwatch.baseline.pattern import ie_ratio_part, pattern_notes, rate_part, rate_ratio
from lungwatch.baseline.profile import Profile
from lungwatch.baseline.prototypes import nearest_of
from lungwatch.baseline.reference import NORM, ScorePart
from lungwatch.baseline.rescoring import rescored
from lungwatch.baseline.sliding import SlidingErrors
from lungwatch.baseline.sounds import CRACKLES, WHEEZE, Phases, is_of_another_model, sound_part
from lungwatch.baseline.states import WELL, StatePrototype, nearest_state, state_prototype
from lungwatch.baseline.stored import BaselineContent
from lungwatch.kernels.arrays import Int32s

_LEAST_SIZE_FOR_A_REASON = 0.6  # as a share of the largest part, or of 1 if that is less

_SMALL_CHANGES = "several small changes together"
_CANNOT_BE_RESCORED = "another model made the baseline, so a usual sound may count as new; renew it"
_USUAL_LOUDNESS_UNKNOWN = (
    "the baseline does not say how loud its wheeze or crackles were, so that is not compared; "
    "renew it"
)


def compare(
    baseline: BaselineContent,
    model: SoundModel,
    today: Profile,
    report: Report,
    errors: SlidingErrors,
    expiration_starts: Sequence[Int32s],
) -> Change:
    """Scores a recording against a stored baseline, and says where its sound was new."""
    reference = _reference_for(baseline, model)
    change = change_from(reference, today, report.phases, baseline.states)
    if baseline.prototypes and not baseline.states:
        change = replace(change, nearest=nearest_of(baseline.prototypes, today, expiration_starts))
    tones, bursts = compare_errors(errors.summary, reference)
    return replace(change, new_sounds=new_sounds(tones, bursts, errors, report.duration_s or 0))


def change_from(
    reference: Sequence[Profile],
    today: Profile,
    phases: Phases,
    states: Sequence[StatePrototype] = (),
) -> Change:
    """`phases` are all of today's. Its profile holds only a sample of them."""
    notes = [*pattern_notes(today, reference), *flow_notes(today, reference)]
    errors = compare_errors(today.errors, reference) if today.errors else ()
    if is_of_another_model(today, reference):
        notes.append(_CANNOT_BE_RESCORED)
    elif any(each.usual is None for each in errors):
        notes.append(_USUAL_LOUDNESS_UNKNOWN)

    added_log_odds = {each.kind.sound: each.added_log_odds for each in errors}
    sounds = {
        kind.name: sound_part(kind, today, phases, reference, added_log_odds.get(kind, 0))
        for kind in (WHEEZE, CRACKLES)
    }
    of_errors = []
    for each in (each for each in errors if each.usual):
        of_sound = sounds[each.kind.sound.name]
        of_errors.append(each.part(today, reference, of_sound.reason))
        if each.is_new and not of_sound.reason:
            # It was the model error that raised this part.
            sounds[each.kind.sound.name] = replace(of_sound, reason=of_errors[-1].reason)
    nearest, of_states = None, None
    if states:
        nearest, of_states = nearest_state(state_prototype(WELL, reference), states, today)
    parts = {
        **sounds,
        "rate": rate_part(today, reference),
        "ie_ratio": ie_ratio_part(today, reference),
        "spectrum": max(of_errors, default=None),
        "flow": flow_part(today, reference),
        "prototype": of_states,
    }
    measured = {name: part for name, part in parts.items() if part is not None}
    score = combined_score([part.size for part in measured.values()])
    changed = score >= 1
    return Change(
        score=score,
        model_error=round(max(each.error for each in errors), 1) if errors else None,
        changed=changed,
        reasons=_reasons(measured) if changed else (),
        notes=tuple(notes),
        parts=Parts(**{name: round(part.size, 2) for name, part in measured.items()}),
        nearest=nearest,
        rate_ratio=rate_ratio(today, reference),
    )


def _reasons(parts: Mapping[str, ScorePart]) -> tuple[str, ...]:
    """The network and the model error may give one reason, which is then said once."""
    least = _LEAST_SIZE_FOR_A_REASON * min(max(parts.values()).size, 1)
    reasons = (part.reason for part in parts.values() if part.size >= least and part.reason)
    return tuple(dict.fromkeys(reasons)) or (_SMALL_CHANGES,)


@lru_cache(maxsize=16)
def _reference_for(baseline: BaselineContent, model: SoundModel) -> list[Profile]:
    return rescored(baseline.recordings, baseline.samples, model)


def combined_score(sizes: Sequence[float]) -> float:
    """Up to their limits, the parts add as a p-norm with p = NORM. What lies beyond adds whole.

    Otherwise one large part would hide every rise in the others.
    """
    within: float = sum(min(size, 1) ** NORM for size in sizes) ** (1 / NORM)
    return round(within + sum(max(size - 1, 0) for size in sizes), 3)
