"""The public way to analyse: files in, values out."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from lungwatch.analysis.breathing.from_flow import LEAST_SHARE_COVERED, share_covered
from lungwatch.analysis.front_end import Recording
from lungwatch.analysis.networks.model import SoundModel
from lungwatch.api.results import Baseline, Report, with_signal
from lungwatch.errors import InputError, naming
from lungwatch.files.flow_logs import FlowFile, as_flow_file, read_flow
from lungwatch.files.model_file import default_model, load_model
from lungwatch.files.sound.reader import read_recording
from lungwatch.flow.trace import Flow
from lungwatch.limits import MAX_DURATION_S, MIN_DURATION_S
from lungwatch.pipeline import examine
from lungwatch.presentation.signals import spectrogram_of

PathLike = str | os.PathLike[str]


def analyze(
    path: PathLike,
    flow: FlowFile | PathLike | None = None,
    baseline: Baseline | PathLike | None = None,
    spans: Iterable[tuple[float, float]] | None = None,
    *,
    model: PathLike | None = None,
) -> Report:
    """Finds the breaths in a sound file, and what is heard in them.

    `flow` is a flow file recorded with the sound; phases and rate then come from it. `baseline`
    is what `enrol` returned, or the file it was saved to. `spans` are (start_s, end_s) pairs for
    evaluation: each gets a forced guess, however short or poor the recording. `model` is a file
    made by `lungwatch train`. Raises InputError for input that cannot be read.
    """
    with naming(path):
        checked_spans = None if spans is None else [_checked_span(span) for span in spans]
    recording = read_sound_channel(Path(path), flow, MIN_DURATION_S if spans is None else 0)
    if baseline is not None and not isinstance(baseline, Baseline):
        baseline = Baseline.load(baseline)
    return report_on(path, recording, load_model_or_default(model), flow, baseline, checked_spans)


def report_on(
    path: PathLike,
    recording: Recording,
    model: SoundModel,
    flow: FlowFile | PathLike | None,
    baseline: Baseline | None,
    spans: Sequence[tuple[float, float]] | None = None,
) -> Report:
    """For a caller that has already read the recording, the model and the baseline."""
    measured = None if flow is None else read_flow_for(recording, flow)
    examination = examine(recording, model, measured)
    report = examination.against(None if baseline is None else baseline._content)
    phases = report.phases if spans is None else examination.classify_spans(spans)
    phases = with_signal(phases, spectrogram_of(recording.sound))
    return Report(**vars(replace(report, file=os.fspath(path), phases=phases)))


def read_long_enough(path: Path, max_duration_s: int = MAX_DURATION_S) -> Recording:
    return _checked_length(read_recording(path, max_duration_s), path, MIN_DURATION_S)


def read_sound_channel(
    path: Path, flow: FlowFile | PathLike | None, least_s: int = MIN_DURATION_S
) -> Recording:
    """Reads the sound. If the flow is a channel of the same file, that channel is left out."""
    flow_channel = None if flow is None else _flow_channel_in(path, as_flow_file(flow))
    return _checked_length(read_recording(path, without_channel=flow_channel), path, least_s)


def _flow_channel_in(path: Path, flow: FlowFile) -> int | None:
    """The flow's channel, counted from 0, if it lies in the sound file at `path`."""
    number = str(flow.channel or 1)[:9]  # int() refuses a vast number of digits
    is_same_file = os.path.realpath(flow.path) == os.path.realpath(path)
    return int(number) - 1 if is_same_file and number.isdecimal() else None


def _checked_length(recording: Recording, path: Path, least_s: int) -> Recording:
    if recording.duration_s < least_s:
        with naming(path):
            length_s = int(recording.duration_s * 100) / 100
            raise InputError(f"too short: {length_s} s, at least {least_s} s are needed")
    return recording


def load_model_or_default(path: PathLike | None) -> SoundModel:
    return default_model() if path is None else load_model(Path(path))


def read_flow_for(recording: Recording, file: FlowFile | PathLike) -> Flow:
    """Reads the flow that was measured with a recording. It must cover most of the sound."""
    flow = read_flow(file)
    if flow.is_inspiration_only:
        with naming(as_flow_file(file).path):
            raise InputError("it shows no expirations, so their sound would go unheard")
    share = share_covered(flow, recording.duration_s)
    if share < LEAST_SHARE_COVERED:
        with naming(as_flow_file(file).path):
            raise InputError(
                f"it covers {share:.0%} of the sound, at least {LEAST_SHARE_COVERED:.0%} is needed "
                f"(its times run from {flow.time_s[0]} to {flow.time_s[-1]} s, "
                f"the sound's from 0 to {recording.duration_s:.1f} s)"
            )
    return flow


def _checked_span(span: tuple[float, float]) -> tuple[float, float]:
    try:
        start_s, end_s = map(float, span)
    except (TypeError, ValueError):
        raise InputError(f"a span is two numbers, start_s and end_s; got {span!r}") from None
    if not 0 <= start_s <= end_s <= MAX_DURATION_S:
        raise InputError(f"a span must run forwards from 0 s or later; got {start_s} to {end_s}")
    return start_s, end_s
