"""Making a baseline: which recordings count, and which are left out."""

from collections.abc import Sequence
from dataclasses import dataclass

from lungwatch.analysis import front_end
from lungwatch.baseline.placement import Placement
from lungwatch.baseline.profile import Profile
from lungwatch.baseline.score import change_from
from lungwatch.baseline.stored import BaselineContent, Day, LeftOut
from lungwatch.errors import InputError
from lungwatch.limits import MAX_BASELINE_RECORDINGS

_LEAST_BREATHS = 2
# Well over the limit of change: leaving out a patient's ordinary bad days would narrow their range.
_OUTLIER_SCORE = 1.5
_RECORDINGS_PER_OUTLIER = 3  # so at most a third are left out


@dataclass(frozen=True)
class Candidate:
    number: int
    profile: Profile
    day: Day | None


def baseline_of(
    candidates: Sequence[Candidate], model_version: str, placement: Placement
) -> BaselineContent:
    if len(candidates) > MAX_BASELINE_RECORDINGS:
        raise InputError(
            f"a baseline takes up to {MAX_BASELINE_RECORDINGS} recordings, got {len(candidates)}"
        )
    distinct: dict[Profile, Candidate] = {}
    reasons = {}
    for each in candidates:
        if each.profile in distinct:
            reasons[each.number] = f"the same recording as number {distinct[each.profile].number}"
        else:
            distinct[each.profile] = each
    reasons |= _outliers(list(distinct.values()))
    kept = [each for each in distinct.values() if each.number not in reasons]
    breaths = sum(len(each.profile.models_of("expiration")) for each in kept)
    if breaths < _LEAST_BREATHS:
        raise InputError(f"a baseline needs {_LEAST_BREATHS} breaths, found {breaths}")
    return BaselineContent(
        front_end_version=front_end.VERSION,
        model_version=model_version,
        placement=placement,
        recordings=tuple(each.profile for each in kept),
        days=tuple(sorted({each.day for each in kept if each.day})),
        left_out=tuple(LeftOut(number, reason) for number, reason in sorted(reasons.items())),
    )


def _outliers(candidates: Sequence[Candidate]) -> dict[int, str]:
    """The reason for each outlier, by its number. Each is scored against all the others."""
    if len(candidates) < _RECORDINGS_PER_OUTLIER:
        return {}
    changes = {
        each.number: change_from(
            [other.profile for other in candidates if other is not each],
            each.profile,
            each.profile.phases,
        )
        for each in candidates
    }
    worst = sorted(changes.items(), key=lambda pair: -pair[1].score)[
        : len(changes) // _RECORDINGS_PER_OUTLIER
    ]
    return {
        number: "; ".join(change.reasons)
        for number, change in worst
        if change.score >= _OUTLIER_SCORE
    }
