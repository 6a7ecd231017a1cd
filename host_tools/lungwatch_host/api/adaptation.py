"""A model adapted to one's own recordings, with how it compares with the one that it came from."""

from dataclasses import dataclass

from lungwatch.analysis.networks.model import SoundModel
from lungwatch.api.recordings import ModelLike, load_model_or_default
from lungwatch.arguments import PathLike, check_flag, path_of
from lungwatch.errors import naming, printable
from lungwatch.files.model_file import save_model
from lungwatch.presentation.output_paths import check_can_be_saved
from lungwatch.presentation.wording import NOTICE
from lungwatch_host.api.arguments import optional_count, optional_path
from lungwatch_host.ml.adaptation.adapt import adapt_model
from lungwatch_host.ml.adaptation.comparison import ModelComparison, compare_models
from lungwatch_host.ml.corpus.labels import Skipped
from lungwatch_host.ml.corpus.reading import read_corpus
from lungwatch_host.ml.corpus.skipping import describe_skipped
from lungwatch_host.ml.evaluation.predictions import measure
from lungwatch_host.ml.evaluation.training_overlap import training_overlap
from lungwatch_host.ml.training.settings import TrainingSettings
from lungwatch_host.progress import showing_progress

_DEFAULTS = TrainingSettings()
_OLD_ONE_KNEW_THEM = {
    "likely": "The old model was trained on these recordings' set, which flatters both models.",
    "possible": "If the old model learnt from any of these people, that flatters both models.",
}


@dataclass(frozen=True, repr=False)
class Adaptation:
    """What `adapt` returns. It prints as the command does."""

    model: SoundModel
    comparison: ModelComparison
    skipped: tuple[Skipped, ...]  # what it did not learn from
    notes: tuple[str, ...]  # on how the labels were read
    heading: str

    @property
    def is_better(self) -> bool:
        return self.comparison.is_better

    def save(self, path: PathLike) -> None:
        target = path_of(path, "path")
        check_can_be_saved(target)
        save_model(target, self.model)

    def __repr__(self) -> str:
        return f"{self.heading}\n\n{self.comparison}\n{NOTICE}"


def adapt(
    source: PathLike,
    labels: PathLike | None = None,
    *,
    model: ModelLike | None = None,
    folds: int = _DEFAULTS.folds,
    seed: int = _DEFAULTS.seed,
    progress: bool = False,
) -> Adaptation:
    """Adapts the shipped model, or `model`, as `lungwatch train --from` does.

    `source` and `labels` are those of `evaluate`. Raises InputError unless there are usable
    normal and abnormal recordings, each of at least two people.
    """
    folder = path_of(source, "source", "a folder or a spreadsheet")
    folds = optional_count(folds, "folds", 2) or _DEFAULTS.folds
    seed = optional_count(seed, "seed", 0) or _DEFAULTS.seed
    check_flag(progress, "progress")
    base = load_model_or_default(model)
    corpus = read_corpus(folder, optional_path(labels, "labels"))
    with showing_progress(progress):
        with naming(folder):
            adapted = adapt_model(base, corpus.recordings, folds, seed)
        # A recording that a model refuses is measured too, and counts against it.
        old = measure(corpus.recordings, lambda _: base).predictions
        measured = [each.labels for each in old]
        new = measure(measured, adapted.fold_models.__getitem__).predictions
    lines = [
        f"Old is {printable(base.version)}. New is that model adapted, in {adapted.folds} folds by "
        "person,",
        "so each person is judged by a copy that did not learn from them. In brackets: 95% "
        "intervals.",
    ]
    if caution := _OLD_ONE_KNEW_THEM.get(training_overlap(base, measured)[0]):
        lines.append(caution)
    if any(each.report and each.report.simulated for each in old):
        lines.append("Some or all of the recordings are simulated, and say nothing of real chests.")
    skipped = corpus.skipped + adapted.skipped
    if skipped:
        lines.append(f"It could not learn from every file: {describe_skipped(skipped)}")
    comparison = compare_models(old, new)
    return Adaptation(adapted.model, comparison, skipped, corpus.notes, "\n".join(lines))
