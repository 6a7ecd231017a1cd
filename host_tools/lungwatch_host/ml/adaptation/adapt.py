"""Adapting a model, and testing the recipe on people who were held out.

Only the calibrations change. A few dozen recordings cannot teach a network anything new: when
its last layer was fitted too, it ranked other people's recordings worse.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from lungwatch.analysis.networks import pooling
from lungwatch.analysis.networks.model import SoundModel
from lungwatch.analysis.report import finding_of
from lungwatch.errors import InputError
from lungwatch.files.model_file import assemble_model
from lungwatch.files.sound.reader import read_recording
from lungwatch.pipeline import examine
from lungwatch_host.ml.adaptation.recalibration import Case, recalibrated
from lungwatch_host.ml.corpus.folds import folds_by_person
from lungwatch_host.ml.corpus.labels import Labelled, Skipped
from lungwatch_host.ml.corpus.skipping import skipped_for
from lungwatch_host.ml.evaluation.predictions import CLIP_DATASETS
from lungwatch_host.parallel import Tick, in_parallel

_LEAST_PEOPLE = 2  # of each class, so that one can be held out


@dataclass(frozen=True)
class ScoredRecording:
    labels: Labelled
    whole: Case | None  # None for a clip, or if only its events are labelled
    events: tuple[Case, ...]
    simulated: bool


@dataclass(frozen=True)
class Adapted:
    model: SoundModel
    fold_models: dict[str, SoundModel]  # by person: adapted in the same way to other people
    folds: int
    skipped: tuple[Skipped, ...]


def adapt_model(base: SoundModel, recordings: Sequence[Labelled], folds: int, seed: int) -> Adapted:
    """With fewer people than `folds`, each is held out alone."""
    scored, skipped = score_recordings(base, recordings)
    _check_has_both_classes(scored, skipped)
    fold_of = folds_by_person(recordings, folds, seed)
    models = {
        fold: adapted_to(base, [each for each in scored if fold_of[each.labels.person] != fold])
        for fold in set(fold_of.values())
    }
    by_person = {person: models[fold] for person, fold in fold_of.items()}
    return Adapted(adapted_to(base, scored), by_person, len(models), skipped)


def adapted_to(base: SoundModel, scored: Sequence[ScoredRecording]) -> SoundModel:
    old = base.calibrations
    calibrations = replace(
        old,
        recording=recalibrated(old.recording, [each.whole for each in scored if each.whole]),
        span=recalibrated(old.span, [event for each in scored for event in each.events]),
    )
    return assemble_model(_description(base, scored), base.networks, calibrations)


def score_recordings(
    base: SoundModel, recordings: Sequence[Labelled]
) -> tuple[list[ScoredRecording], tuple[Skipped, ...]]:
    def scored(labels: Labelled, tick: Tick) -> ScoredRecording | Skipped:
        tick()
        try:
            return _scored(base, labels)
        except InputError as error:
            return skipped_for(labels.path, error)

    results = in_parallel(scored, recordings, "Listening", len(recordings))
    return (
        [each for each in results if isinstance(each, ScoredRecording)],
        tuple(each for each in results if isinstance(each, Skipped)),
    )


def _scored(base: SoundModel, labels: Labelled) -> ScoredRecording:
    if labels.is_poor:
        raise InputError("it is labelled poor, and adapting does not change what is refused")
    if not labels.finding and not any(event.sound for event in labels.events):
        raise InputError("its labels name no lung sound")
    recording = read_recording(labels.path)
    examination = examine(recording, base)
    quality, outputs = examination.report.quality, examination.outputs
    is_clip = labels.dataset in CLIP_DATASETS
    if not quality.usable and not is_clip:
        raise InputError(f"not usable: {', '.join(quality.reasons)}")
    events = []
    for event in labels.events:
        if event.start_s > recording.duration_s:
            raise InputError(f"a label starts at {event.start_s} s, after its end")
        if event.sound:
            log_odds = outputs.sound_log_odds[outputs.steps_of(event.start_s, event.end_s)]
            scores = pooling.of_span(log_odds, outputs.recording_scores)
            events.append(Case(labels.person, scores, finding_of({event.sound})))
    whole = None
    if labels.finding and not is_clip:
        is_picked = labels.dataset == "corrections"
        whole = Case(labels.person, outputs.recording_scores, labels.finding, is_picked)
    return ScoredRecording(labels, whole, tuple(events), recording.simulated)


def _check_has_both_classes(scored: Sequence[ScoredRecording], skipped: Sequence[Skipped]) -> None:
    """From one class alone, a model would learn to give that answer to everyone."""
    cases = [each.whole for each in scored if each.whole]
    cases = cases or [event for each in scored for event in each.events]
    for name, is_abnormal in (("normal", False), ("abnormal", True)):
        people = {each.person for each in cases if each.is_abnormal == is_abnormal}
        if len(people) >= _LEAST_PEOPLE:
            continue
        message = (
            f"adapting needs usable recordings labelled {name} from at least {_LEAST_PEOPLE} "
            f"people, found {len(people)}"
        )
        if any(each.is_picked for each in cases):
            message += "; in the dashboard, also confirm findings that were right"
        if skipped:
            reason, count = Counter(each.reason for each in skipped).most_common(1)[0]
            message += f" ({len(skipped)} could not be used; for {count}: {reason})"
        raise InputError(message)


def _description(base: SoundModel, scored: Sequence[ScoredRecording]) -> str:
    counts = Counter(each.labels.dataset for each in scored)
    sets = ", ".join(f"{count} of {name}" for name, count in sorted(counts.items()))
    simulated = sum(each.simulated for each in scored)
    mark = f", {simulated} of them simulated" if simulated else ""
    return f"{base.trained_on}; adapted to {sets}{mark}"
