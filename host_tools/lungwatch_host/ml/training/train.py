"""Training the whole model.

A network is too sure of the people it learnt from. So one set of networks is trained for each
fold, and the calibrations are fitted to each set's scores for the people held out.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from lungwatch.analysis.networks.model import Networks, SoundModel
from lungwatch.command_line import print_error
from lungwatch.errors import InputError
from lungwatch.files.model_file import assemble_model
from lungwatch_host.ml.corpus.folds import folds_by_person
from lungwatch_host.ml.corpus.labels import Labelled, Skipped
from lungwatch_host.ml.corpus.skipping import check_is_labelled, list_skipped, skipped_for
from lungwatch_host.ml.training.examples import without_silence
from lungwatch_host.ml.training.fit_calibration import Scores, fit_calibrations, scores_of
from lungwatch_host.ml.training.networks import train_networks
from lungwatch_host.ml.training.settings import TrainingSettings
from lungwatch_host.ml.training.sound_task import SOUND_TASK
from lungwatch_host.ml.training.sources import Source, source_of, with_cycles_joined
from lungwatch_host.parallel import Tick, in_parallel

# It is the only real recording with every phase marked, so it is kept for measuring.
_NEVER_TRAINED_ON = frozenset({"respanno"})
_NEVER_CALIBRATED_ON = ("manikin", "circor")  # not people, and not lung sites


@dataclass(frozen=True)
class Trained:
    model: SoundModel
    fold_models: dict[str, SoundModel]  # by person, to measure the same recipe with


def train(
    recordings: Sequence[Labelled], settings: TrainingSettings, keep: Path | None = None
) -> Trained:
    sources, skipped = _read_sources(recordings, settings)
    list_skipped(skipped)
    _check_a_kind_is_named(sources)
    folds = folds_by_person(recordings, settings.folds, settings.seed)
    groups = _training_sets(sources, folds, settings)
    _warn_of_gaps(sources)
    *of_folds, networks = train_networks([*groups, sources], folds, settings, keep)
    scored = _held_out_scores(sources, folds, of_folds)
    calibrations = fit_calibrations([scores for _, scores in scored])
    model = assemble_model(_description(sources), networks, calibrations)
    return Trained(model, _models_by_person(folds, groups, of_folds, scored))


def fold_models(
    recordings: Sequence[Labelled], settings: TrainingSettings, keep: Path | None = None
) -> dict[str, SoundModel]:
    """For each person, a model whose networks and calibrations were fitted to other people."""
    sources, _ = _read_sources(recordings, settings)
    folds = folds_by_person(recordings, settings.folds, settings.seed)
    groups = _training_sets(sources, folds, settings)
    networks = train_networks(groups, folds, settings, keep)
    return _models_by_person(folds, groups, networks, _held_out_scores(sources, folds, networks))


def _models_by_person(
    folds: dict[str, int],
    groups: Sequence[Sequence[Source]],
    networks: Sequence[Networks],
    scored: Sequence[tuple[int, Scores]],
) -> dict[str, SoundModel]:
    models = [
        assemble_model(
            _description(group),
            networks[fold],
            fit_calibrations([scores for their_fold, scores in scored if their_fold != fold]),
        )
        for fold, group in enumerate(groups)
    ]
    return {person: models[fold] for person, fold in folds.items()}


def _check_a_kind_is_named(sources: Sequence[Source]) -> None:
    """A model always names a kind, and one that starts from nothing could only guess it."""
    if {each.labels.finding for each in sources if _is_abnormal(each.labels)} == {"abnormal"}:
        raise InputError(
            "no label says whether an abnormal recording has wheeze or crackles, so a new model "
            "could not tell them apart; name the kind of some, or adapt a model with --from"
        )


def _warn_of_gaps(sources: Sequence[Source]) -> None:
    if not any(each.labels.events for each in sources):
        print_error(
            "Warning: no breath is marked, so phases are learnt from simulated sound alone."
        )
    if not any(each.labels.is_poor for each in sources):
        print_error(
            "Warning: no recording is labelled poor, so this model will refuse few noisy ones."
        )


def _read_sources(
    recordings: Sequence[Labelled], settings: TrainingSettings
) -> tuple[list[Source], tuple[Skipped, ...]]:
    def read(labels: Labelled, tick: Tick) -> Source | Skipped:
        tick()
        if labels.dataset in _NEVER_TRAINED_ON:
            return Skipped(labels.path, "this set is kept for measuring")
        try:
            check_is_labelled(labels)
            return source_of(labels)
        except InputError as error:
            return skipped_for(labels.path, error)

    wanted = [each for each in recordings if each.dataset not in settings.leave_out]
    results = in_parallel(read, wanted, "Reading", len(wanted))
    sources = with_cycles_joined([each for each in results if isinstance(each, Source)])
    skipped = [each for each in results if isinstance(each, Skipped)]
    # A poor recording with nothing in it still trains the quality gate.
    chests = (s for s in sources if not s.labels.is_poor and not s.labels.room_sound)
    empty = {s for s in chests if without_silence(s.sound) is None}
    skipped += [
        Skipped(s.labels.path, "it is silent, or under 0.5 s") for s in sources if s in empty
    ]
    return [each for each in sources if each not in empty], tuple(skipped)


def _training_sets(
    sources: Sequence[Source], folds: dict[str, int], settings: TrainingSettings
) -> list[list[Source]]:
    """For each fold, the sources outside it. Refuses now what would fail after the training."""
    for name, is_abnormal in (("normal", False), ("abnormal", True)):
        people = {
            each.labels.person for each in sources if _is_abnormal(each.labels) is is_abnormal
        }
        if len({folds[person] for person in people}) < 2:
            raise InputError(
                f"training needs recordings whose sound is labelled {name}, in two folds "
                f"and so of at least two people; found {len(people)}"
            )
    people = {each.labels.person for each in sources if SOUND_TASK.learns_from(each)}
    if len(people) < settings.folds:
        raise InputError(f"{settings.folds} folds need as many people, found {len(people)}")
    return [
        [each for each in sources if folds[each.labels.person] != fold]
        for fold in range(settings.folds)
    ]


def _is_abnormal(labels: Labelled) -> bool | None:
    """Of the recording as a whole. None if it cannot be used to calibrate."""
    if labels.dataset in _NEVER_CALIBRATED_ON:
        return None
    if labels.finding:
        return labels.finding != "normal"
    sounds = {event.sound for event in labels.events if event.sound}
    return sounds != {"normal"} if sounds else None


def _held_out_scores(
    sources: Sequence[Source], folds: dict[str, int], networks: Sequence[Networks]
) -> list[tuple[int, Scores]]:
    def scored(source: Source, tick: Tick) -> tuple[int, Scores]:
        tick()
        fold = folds[source.labels.person]
        return fold, scores_of(source, networks[fold])

    labelled = [
        each
        for each in sources
        if SOUND_TASK.learns_from(each) and each.labels.dataset not in _NEVER_CALIBRATED_ON
    ]
    return in_parallel(scored, labelled, "Calibrating", len(labelled))


def _description(sources: Sequence[Source]) -> str:
    files: Counter[str] = Counter()
    for source in sources:
        files[source.labels.dataset] += source.files
    counts = ", ".join(f"{count} of {name}" for name, count in sorted(files.items()))
    description = f"{files.total()} recordings: {counts}"
    simulated = sum(source.files for source in sources if source.simulated)
    return f"{description}; {simulated} of them simulated" if simulated else description
