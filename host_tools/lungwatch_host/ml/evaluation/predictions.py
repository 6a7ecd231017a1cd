"""Analyses each labelled recording, and keeps what was said beside what was labelled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lungwatch.analysis.front_end import Recording
from lungwatch.analysis.networks.model import SoundModel
from lungwatch.analysis.report import Phase, Report
from lungwatch.api.recordings import check_total_length
from lungwatch.errors import InputError
from lungwatch.files.sound.reader import read_recording, read_samples
from lungwatch.files.sound.samples import recording_from_samples
from lungwatch.kernels.arrays import Floats
from lungwatch.pipeline import examine
from lungwatch_host.ml.corpus.labels import Labelled, Skipped
from lungwatch_host.ml.corpus.skipping import check_is_labelled, skipped_for
from lungwatch_host.parallel import Tick, in_parallel

ModelForPerson = Callable[[str], SoundModel]

# These sets are cut to one event, so only the call for that event means anything.
CLIP_DATASETS = ("icbhi_cycles", "hf_lung_clips")
_OVERLAP_ADD_HOP_S = 0.032


@dataclass(frozen=True)
class Prediction:
    labels: Labelled
    report: Report | None  # with no spans given; None for a clip
    guesses: tuple[Phase, ...] = ()  # one for each of the labelled events
    # The rates found at double tempo, for a recording whose rate is known.
    played_faster_per_min: float | None = None
    compressed_per_min: float | None = None


@dataclass(frozen=True)
class Measured:
    predictions: tuple[Prediction, ...]
    skipped: tuple[Skipped, ...]


def measure(
    recordings: Sequence[Labelled], model_for_person: ModelForPerson, jobs: int | None = None
) -> Measured:
    """The result is in the order of `recordings`, and the same for any number of jobs."""

    def measured(labels: Labelled, tick: Tick) -> Prediction | Skipped:
        tick()
        return _predict(labels, model_for_person(labels.person))

    results = in_parallel(measured, recordings, "Measuring", len(recordings), jobs)
    return Measured(
        tuple(each for each in results if isinstance(each, Prediction)),
        tuple(each for each in results if isinstance(each, Skipped)),
    )


def _predict(labels: Labelled, model: SoundModel) -> Prediction | Skipped:
    spans = [(each.start_s, each.end_s) for each in labels.events]
    try:
        check_is_labelled(labels)
        recording = read_recording(labels.path)
        check_total_length(spans, recording.duration_s, "its labels")
        doubled = at_double_tempo(labels.path) if labels.rate_per_min else None
    except InputError as error:
        return skipped_for(labels.path, error)
    examination = examine(recording, model)
    report = None if labels.dataset in CLIP_DATASETS else examination.report
    guesses = examination.classify_spans(spans)
    if doubled is None:
        return Prediction(labels, report, guesses)
    played_faster, time_compressed = (examine(each, model).report for each in doubled)
    return Prediction(
        labels, report, guesses, played_faster.rate_per_min, time_compressed.rate_per_min
    )


def at_double_tempo(path: Path) -> tuple[Recording, Recording]:
    """The recording played twice as fast, an octave up, and compressed in time at its own pitch.

    They stand in for children's rates, which no public set has with a known pace.
    Both start from the file's own samples, and pass through the whole front end.
    """
    samples, rate_hz = read_samples(path)
    faster = recording_from_samples(samples, 2 * rate_hz)
    return faster, recording_from_samples(compressed(samples, rate_hz), rate_hz)


def compressed(samples: Floats, rate_hz: int) -> Floats:
    """Overlap-add: Hann frames that lay end to end are laid half over each other.

    `samples` has a column for each channel.
    """
    hop = round(_OVERLAP_ADD_HOP_S * rate_hz)
    padded = np.pad(samples, ((0, -len(samples) % (2 * hop)), (0, 0)), mode="edge")
    frames = padded.reshape(-1, 2 * hop, samples.shape[1])
    rise = np.hanning(2 * hop + 1)[:hop, None]
    # The first frame fades in over itself, so that the sound does not start from silence.
    fading = np.concatenate([frames[:1, :hop], frames[:-1, hop:]])
    joined: Floats = rise * frames[:, :hop] + (1 - rise) * fading
    return joined.reshape(-1, samples.shape[1])
