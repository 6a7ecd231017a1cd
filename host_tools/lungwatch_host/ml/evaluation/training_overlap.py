"""Whether a model's training can have included the people that it is measured on."""

import re
from collections.abc import Sequence
from typing import Literal, get_args

from lungwatch.analysis.networks.model import SoundModel
from lungwatch_host.ml.corpus.labels import OWN_DATASETS, Dataset, Labelled
from lungwatch_host.ml.corpus.reading import public_person

Overlap = Literal["none", "possible", "likely"]
# These are cut from the other set's recordings, and so are of its people.
_CUT_FROM = {"icbhi_cycles": "icbhi", "hf_lung_clips": "hf_lung"}


def training_overlap(
    model: SoundModel | None, recordings: Sequence[Labelled]
) -> tuple[Overlap, str]:
    """And a sentence that says so. A model names the sets that it learnt from, and no person.

    With no model, it is of cross-validation.
    """
    if model is None:
        return "none", "Each person was judged by a model that was not trained on them."
    named = set(re.findall(r"\w+", model.trained_on)).intersection(get_args(Dataset))
    trained = {_CUT_FROM.get(name, name) for name in named}
    sets = [_public_set_of(each) for each in recordings]
    if seen := [name for name in sets if name in trained]:
        return "likely", (
            f"It was trained on {' and '.join(sorted(set(map(str, seen))))}, the source of "
            f"{len(seen)} of these {len(sets)} recordings, so the figures flatter it. "
            "Measure on other people, or use --folds."
        )
    if not trained:
        return "possible", "It does not name its training sets, so it may have heard these people."
    has_own = any(each.dataset in OWN_DATASETS for each in recordings)
    if has_own and trained.intersection(OWN_DATASETS):
        return "possible", (
            "It was trained on someone's own recordings, and keeps no names. If any were of these "
            "people, the figures flatter it. Measure on other people, or go by the figures that "
            "`train` printed, for which it held people out."
        )
    if has_own:
        return "none", (
            "Those are all public sets, so it was not trained on your people, "
            "unless you took these recordings from those sets."
        )
    return "none", "These sets were not in its training, so it was not trained on these people."


def _public_set_of(labels: Labelled) -> str | None:
    """A public recording that was labelled again is still known by its name."""
    if labels.dataset not in OWN_DATASETS:
        return _CUT_FROM.get(labels.dataset, labels.dataset)
    name = (public_person(labels.path) or labels.person).partition("/")[0]
    # HF_Lung's names are only those that a Littmann stethoscope gives to anyone's recordings.
    return None if name in (*OWN_DATASETS, "hf_lung") else name
