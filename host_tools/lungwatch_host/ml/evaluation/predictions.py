"""Analyses each labelled recording, and keeps what was said beside what was labelled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from lungwatch.analysis.front_end import Recording
from lungwatch.analysis.networks.model import SoundModel
from lungwatch.analysis.report import Phase, Report
from lungwatch.api.recordings import report_on
from lungwatch.errors import InputError
from lungwatch.files.sound.reader import read_recording
from lungwatch_host.ml.corpus.labels import Labelled, Skipped
from lungwatch_host.ml.corpus.skipping import check_has_a_use, skipped_for
from lungwatch_host.ml.evaluation.tempo import at_double_tempo
from lungwatch_host.parallel import Tick, in_parallel

ModelForPerson = Callable[[str], SoundModel]

# Cut to one event, so only the forced guess means anything.
_CLIPS = ("icbhi_cycles", "hf_lung_clips")


@dataclass(frozen=True)
class Prediction:
    labels: Labelled
    report: Report | None  # with no spans given; None for a clip
    guesses: tuple[Phase, ...] = ()  # one for each of the labelled events
    played_faster_per_min: float | None = None
    compressed_per_min: float | None = None


@dataclass(frozen=True)
class Measured:
    outcomes: tuple[Prediction, ...]
    skipped: tuple[Skipped, ...]


def measure(
    recordings: Sequence[Labelled], model_for_person: ModelForPerson, jobs: int | None = None
) -> Measured:
    """The result is in the order of `recordings`, and the same for any number of jobs."""

    def measured(labels: Labelled, tick: Tick) -> Prediction | Skipped:
        tick()
        return _outcome_of(labels, model_for_person(labels.person))

    results = in_parallel(measured, recordings, "Measuring", len(recordings), jobs)
    return Measured(
        tuple(each for each in results if isinstance(each, Prediction)),
        tuple(each for each in results if isinstance(each, Skipped)),
    )


def _outcome_of(labels: Labelled, model: SoundModel) -> Prediction | Skipped:
    def analysed(sound: Recording, spans: list[tuple[float, float]] | None = None) -> Report:
        return report_on(labels.path, sound, model, None, None, spans)

    try:
        check_has_a_use(labels)
        recording = read_recording(labels.path)
        doubled = at_double_tempo(labels.path) if labels.rate_per_min else ()
    except InputError as error:
        return skipped_for(labels.path, error)
    spans = [(event.start_s, event.end_s) for event in labels.events]
    return Prediction(
        labels,
        None if labels.dataset in _CLIPS else analysed(recording),
        analysed(recording, spans).phases if spans else (),
        *(analysed(each).rate_per_min for each in doubled),
    )
