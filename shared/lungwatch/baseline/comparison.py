"""One recording against a stored baseline."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from lungwatch.analysis.networks.model import SoundModel
from lungwatch.analysis.report import Change, Phase
from lungwatch.baseline.profile import Profile
from lungwatch.baseline.prototypes import nearest_of
from lungwatch.baseline.rescoring import rescored
from lungwatch.baseline.score import change_from
from lungwatch.baseline.stored import BaselineContent
from lungwatch.kernels.arrays import Int32s

_AMOUNTS_NOT_COMPARED = (
    "another model made the baseline, so more of its usual wheeze or crackles may be missed; "
    "renew it"
)


def compare(
    baseline: BaselineContent,
    model: SoundModel,
    today: Profile,
    phases: Sequence[Phase],
    starts: Sequence[Int32s],
) -> Change:
    """`starts` are the first samples of today's expirations."""
    change = change_from(_usual(baseline, model), today, phases)
    if baseline.samples and baseline.model_version != model.version and baseline.warning:
        change = replace(change, notes=(*change.notes, _AMOUNTS_NOT_COMPARED))
    if not baseline.prototypes or change.model_error is None:
        return change
    return replace(change, nearest=nearest_of(baseline.prototypes, today, starts))


@lru_cache(maxsize=16)
def _usual(baseline: BaselineContent, model: SoundModel) -> list[Profile]:
    return rescored(baseline.recordings, baseline.samples, model)
