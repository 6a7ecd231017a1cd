"""The public way to compare two recordings of one sitting: from files."""

import os
from dataclasses import replace
from numbers import Real
from pathlib import Path

from lungwatch.analysis.networks.model import SoundModel
from lungwatch.api.recordings import (
    PathLike,
    load_model_or_default,
    read_flow_for,
    read_sound_channel,
)
from lungwatch.api.results import Baseline, Comparison, Report, with_signal
from lungwatch.baseline.before_after import compare_snapshots
from lungwatch.baseline.signs import Snapshot, snapshot_of
from lungwatch.baseline.stored import BaselineContent
from lungwatch.errors import InputError
from lungwatch.files.flow_logs import FlowFile
from lungwatch.pipeline import examine
from lungwatch.presentation.signals import spectrogram_of
from lungwatch.triage.limits import limits_for_age

_OLDEST_YEARS = 130


def compare(
    before: PathLike,
    after: PathLike,
    baseline: Baseline | PathLike | None = None,
    *,
    model: PathLike | None = None,
    age_years: float | None = None,
    flow_before: FlowFile | PathLike | None = None,
    flow_after: FlowFile | PathLike | None = None,
) -> Comparison:
    """Says whether the breathing is better, the same or worse, or that it cannot tell, and why.

    The two sound files are of one patient, chest site and sitting. A `baseline` adds the patient's
    usual rate and prototypes. `age_years` sets the limits of the rate and the pulse, which are
    otherwise an adult's. Raises InputError for input that cannot be read.
    """
    is_an_age = isinstance(age_years, Real) and 0 <= float(age_years) <= _OLDEST_YEARS
    if age_years is not None and not is_an_age:
        raise InputError(f"an age is 0 to {_OLDEST_YEARS} years, got {age_years!r}")
    if baseline is not None and not isinstance(baseline, Baseline):
        baseline = Baseline.load(baseline)
    content = None if baseline is None else baseline._content
    sound_model, limits = load_model_or_default(model), limits_for_age(age_years)
    comparison = compare_snapshots(
        _snapshot(before, flow_before, sound_model, content),
        _snapshot(after, flow_after, sound_model, content),
        limits,
        content,
    )
    return Comparison(**vars(comparison))


def _snapshot(
    path: PathLike,
    flow: FlowFile | PathLike | None,
    model: SoundModel,
    baseline: BaselineContent | None,
) -> Snapshot:
    recording = read_sound_channel(Path(path), flow)
    measured = None if flow is None else read_flow_for(recording, flow)
    examination = examine(recording, model, measured)
    report = examination.against(baseline)
    phases = with_signal(report.phases, spectrogram_of(recording.sound))
    report = Report(**vars(replace(report, file=os.fspath(path), phases=phases)))
    profile = examination.profile if report.quality.usable else None
    return snapshot_of(recording.sound, report, profile)
