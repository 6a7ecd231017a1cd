"""The public way to analyse sound: a file, an array or a folder in, reports out."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lungwatch.analysis import report as analysis
from lungwatch.analysis.breathing.from_flow import LEAST_SHARE_COVERED, share_covered
from lungwatch.analysis.front_end import Recording
from lungwatch.analysis.networks.model import SoundModel
from lungwatch.api.results import Baseline, Report, with_signal
from lungwatch.api.sources import (
    FlowLike,
    FlowSource,
    Sound,
    SoundLike,
    channel_of,
    flow_beside,
    flow_from,
    name_of,
    sounds_of,
)
from lungwatch.api.tables import Table
from lungwatch.arguments import (
    PathLike,
    is_collection,
    is_data_frame,
    is_path,
    list_of,
    path_of,
    wrong,
)
from lungwatch.errors import InputError, naming
from lungwatch.files import model_file
from lungwatch.files.flow_logs import FlowFile
from lungwatch.files.sound.folders import expand_folders, refuse_folder
from lungwatch.files.sound.reader import read_recording
from lungwatch.files.sound.samples import recording_from_samples
from lungwatch.flow.trace import Flow
from lungwatch.limits import MAX_DURATION_S, MAX_LABELLED_S, MIN_DURATION_S
from lungwatch.pipeline import examine
from lungwatch.presentation import report_table
from lungwatch.presentation.signals import spectrogram_of
from lungwatch.presentation.wording import describe_count

ModelLike = SoundModel | PathLike
_SHIPPED_NAMES = ("shipped", "default")


def analyze(
    path: SoundLike,
    flow: FlowLike | None = None,
    baseline: Baseline | PathLike | None = None,
    spans: Iterable[tuple[float, float]] | None = None,
    *,
    model: ModelLike | None = None,
    rate_hz: float | None = None,
    channel: int | None = None,
) -> Report:
    """Finds the breaths in a sound file, or in an array at `rate_hz`, and what is heard in them.

    `flow` was recorded with the sound; phases and rate then come from it. `baseline` is what
    `enrol` returned, or the file it was saved to. `spans` are (start_s, end_s) pairs for
    evaluation: each gets a forced guess, however short or poor the recording. `model` is a file
    made by `lungwatch train`, or what `load_model` made of one. `channel` is the sound's, from 1.
    Raises InputError for input that cannot be read.
    """
    if isinstance(path, list | tuple) and path and is_path(path[0]):
        raise InputError("analyze takes one recording; give a list of files to analyze_folder")
    if isinstance(flow, Baseline):
        raise InputError("the second argument is a flow; give a baseline as baseline=")
    (sound,) = sounds_of([("path", path)], rate_hz, channel)
    with naming(sound.name):
        if sound.file and os.path.isdir(sound.file):  # noqa: PTH112, unlike Path's it never raises
            raise InputError("it is a directory; give a folder to analyze_folder")
        checked_spans = None if spans is None else _checked_spans(spans)
    measured = flow_beside(sound, flow, "flow")
    usual, sound_model = load_baseline(baseline), load_model_or_default(model)
    recording = read_sound(sound, measured, MIN_DURATION_S if spans is None else 0)
    with naming(sound.name):
        notes = _notes_on_spans(checked_spans or [], recording.duration_s)
    report = report_on(sound.file, recording, sound_model, measured, usual, checked_spans)
    return replace(report, notes=(*report.notes, *notes))


def analyze_folder(
    paths: PathLike | Iterable[PathLike],
    baseline: Baseline | PathLike | None = None,
    *,
    model: ModelLike | None = None,
    channel: int | None = None,
) -> Table:
    """The table of findings for each recording in a folder, or in a list of folders and files.

    A file that cannot be read gets a row, with its `error`. The table's `results` are the reports.
    Raises InputError for a wrong argument, or if there is not one recording.
    """
    files = listed_files(paths)
    number, usual = channel_of(channel), load_baseline(baseline)
    sound_model = load_model_or_default(model)
    rows = []
    reports: list[Report | None] = []
    for file in files:
        try:
            report = analyze_listed(file, sound_model, None, usual, number)
            rows.append(report_table.row_of(file, report))
            reports.append(report)
        except InputError as error:
            rows.append(report_table.failed_row(file, error))
            reports.append(None)
    return Table.of(report_table.COLUMNS, report_table.with_dates(rows), reports)


def listed_files(paths: PathLike | Iterable[PathLike]) -> list[str]:
    """Each folder is replaced by its recordings."""
    expected = "a folder's path, or a list of folders and files"
    given = [paths] if is_path(paths) else list_of(paths, "paths", expected)
    for each in given:
        path_of(each, "paths", expected)
    names = [os.fspath(each) for each in given]  # type: ignore[arg-type]
    if not (files := expand_folders(names)):
        raise InputError("paths is empty, so there is nothing to analyse")
    if is_path(paths) and files == names:
        # A mistyped folder is the caller's mistake, and not one bad file among many.
        refuse_folder(names[0])
        with naming(names[0]):
            Path(names[0]).stat()
    return files


def analyze_listed(
    file: str,
    model: SoundModel,
    flow: FlowFile | None,
    baseline: Baseline | None,
    channel: int | None,
    *,
    keeps_sound: bool = True,
) -> Report:
    """For one of the names that `expand_folders` gave."""
    refuse_folder(file)
    recording = read_sound_channel(Path(file), flow, channel=channel)
    return report_on(file, recording, model, flow, baseline, keeps_sound=keeps_sound)


def report_on(
    path: PathLike | None,
    recording: Recording,
    model: SoundModel,
    flow: FlowSource | PathLike | None,
    baseline: Baseline | None,
    spans: Sequence[tuple[float, float]] | None = None,
    *,
    keeps_sound: bool = True,
) -> Report:
    """For a caller that has already read the recording, the model and the baseline.

    Without `keeps_sound`, it is quicker and smaller, and its plot has no spectrogram.
    """
    measured = None if flow is None else read_flow_for(recording, flow)
    examination = examine(recording, model, measured)
    report = examination.against(None if baseline is None else baseline._content)
    if spans is not None:
        report = replace(report, phases=examination.classify_spans(spans))
    return public_report(report, path, recording if keeps_sound else None)


def public_report(
    report: analysis.Report, path: PathLike | None, recording: Recording | None
) -> Report:
    phases = report.phases
    if recording:
        phases = with_signal(phases, spectrogram_of(recording.sound))
    file = None if path is None else os.fspath(path)
    return Report(**vars(replace(report, file=file, phases=phases)))


def read_sound(sound: Sound, flow: FlowSource | None, least_s: int = MIN_DURATION_S) -> Recording:
    if sound.file is not None:
        return read_sound_channel(Path(sound.file), flow, least_s, sound.channel)
    with naming(sound.name):
        recording = recording_from_samples(sound.samples, sound.rate_hz, sound.channel)
    return _checked_length(recording, sound.name, least_s)


def read_long_enough(path: Path, max_duration_s: int = MAX_DURATION_S) -> Recording:
    return _checked_length(read_recording(path, max_duration_s), path, MIN_DURATION_S)


def read_sound_channel(
    path: Path, flow: FlowSource | None, least_s: int = MIN_DURATION_S, channel: int | None = None
) -> Recording:
    """Reads the sound. If the flow is a channel of the same file, that channel is left out."""
    flow_channel = _flow_channel_in(path, flow) if isinstance(flow, FlowFile) else None
    recording = read_recording(path, without_channel=flow_channel, channel=channel)
    return _checked_length(recording, path, least_s)


def _flow_channel_in(path: Path, flow: FlowFile) -> int | None:
    """The flow's channel, counted from 0, if it lies in the sound file at `path`."""
    number = str(flow.channel or 1)[:9]  # int() refuses a vast number of digits
    is_same_file = os.path.realpath(flow.path) == os.path.realpath(path)
    return int(number) - 1 if is_same_file and number.isdecimal() else None


def _checked_length(recording: Recording, name: object, least_s: int) -> Recording:
    if recording.duration_s < least_s:
        with naming(name):
            length_s = int(recording.duration_s * 100) / 100
            raise InputError(f"too short: {length_s} s, at least {least_s} s are needed")
    return recording


def load_model(path: PathLike) -> SoundModel:
    """Reads a file made by `lungwatch train` once, to pass as `model` to many calls."""
    return model_file.load_model(path_of(path, "path"))


def load_model_or_default(model: ModelLike | None) -> SoundModel:
    if model is None or isinstance(model, SoundModel):
        return model or model_file.default_model()
    path = path_of(model, "model", "a model's file, or one from load_model")
    if str(path) in _SHIPPED_NAMES and not path.is_file():
        return model_file.default_model()
    return model_file.load_model(path)


def load_baseline(baseline: Baseline | PathLike | None) -> Baseline | None:
    if baseline is None or isinstance(baseline, Baseline):
        return baseline
    path_of(baseline, "baseline", "what enrol returned, or the file that it was saved to")
    return Baseline.load(baseline)


def read_flow_for(recording: Recording, source: FlowSource | PathLike) -> Flow:
    """Reads the flow that was measured with a recording. It must cover most of the sound."""
    if not isinstance(source, FlowSource):
        source = FlowFile(source)
    flow = flow_from(source)
    if flow.is_inspiration_only:
        with naming(name_of(source)):
            raise InputError("it shows no expirations, so their sound would go unheard")
    share = share_covered(flow, recording.duration_s)
    if share < LEAST_SHARE_COVERED:
        with naming(name_of(source)):
            raise InputError(
                f"it covers {share:.0%} of the sound, at least {LEAST_SHARE_COVERED:.0%} is needed "
                f"(its times run from {flow.time_s[0]} to {flow.time_s[-1]} s, "
                f"the sound's from 0 to {recording.duration_s:.1f} s)"
            )
    return flow


def _checked_spans(spans: object) -> list[tuple[float, float]]:
    checked = []
    if is_data_frame(spans):
        spans = np.asarray(spans)
    for span in list_of(spans, "spans", "a list of (start_s, end_s) pairs"):
        times = list(span) if is_collection(span) else []
        if len(times) != 2:
            raise wrong("a span", "two numbers, start_s and end_s", span)
        start_s, end_s = map(_seconds_of, times)
        if end_s > MAX_DURATION_S:
            raise InputError(f"a span is in seconds, up to {MAX_DURATION_S:,}; got {end_s:g}")
        if not 0 <= start_s <= end_s:
            raise InputError(
                f"a span must run forwards from 0 s or later; got {start_s} to {end_s}"
            )
        checked.append((start_s, end_s))
    return checked


def _notes_on_spans(spans: Sequence[tuple[float, float]], duration_s: float) -> tuple[str, ...]:
    """A cut file still gets its guesses. Times in milliseconds or samples are refused."""
    check_total_length(spans, duration_s, "the spans")
    late_starts_s = [start_s for start_s, _ in spans if start_s > duration_s]
    if not late_starts_s:
        return ()
    if 2 * len(late_starts_s) > len(spans) and duration_s >= MIN_DURATION_S:
        raise InputError(
            f"a span starts at {late_starts_s[0]:g} s, and the sound ends at {duration_s:.1f} s; "
            "give this recording's spans, in seconds"
        )
    late = describe_count(len(late_starts_s), "span")
    return (f"the sound ends before {late}, where the guess means nothing",)


def check_total_length(spans: Iterable[tuple[float, float]], duration_s: float, name: str) -> None:
    lengths_s = (min(end_s, duration_s) - min(start_s, duration_s) for start_s, end_s in spans)
    if sum(lengths_s) > MAX_LABELLED_S:
        raise InputError(f"{name} add up to over {MAX_LABELLED_S // 3600:,} hours")


def _seconds_of(time: Any) -> float:
    """Label files give their times as text."""
    try:
        return float(time)
    except (TypeError, ValueError, OverflowError):
        raise wrong("a span's time", "a number of seconds", time) from None
