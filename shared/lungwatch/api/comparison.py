"""The public way to compare two recordings of one sitting."""

from collections.abc import Iterable

from lungwatch.analysis.networks.model import SoundModel
from lungwatch.api.recordings import (
    ModelLike,
    load_baseline,
    load_model_or_default,
    public_report,
    read_flow_for,
    read_sound,
)
from lungwatch.api.results import Baseline, Comparison
from lungwatch.api.sources import FlowLike, FlowSource, Sound, SoundLike, flow_beside, sounds_of
from lungwatch.arguments import PathLike, as_number, described
from lungwatch.baseline.before_after import compare_snapshots
from lungwatch.baseline.signs import Snapshot, snapshot_of
from lungwatch.baseline.stored import BaselineContent
from lungwatch.errors import InputError
from lungwatch.pipeline import examine
from lungwatch.triage.limits import limits_for_age

_OLDEST_YEARS = 130


def compare(
    before: SoundLike,
    after: SoundLike,
    baseline: Baseline | PathLike | None = None,
    *,
    model: ModelLike | None = None,
    age_years: float | None = None,
    flow_before: FlowLike | None = None,
    flow_after: FlowLike | None = None,
    rate_hz: float | Iterable[float | None] | None = None,
    channel: int | None = None,
) -> Comparison:
    """Says whether the breathing is better, the same or worse, or that it cannot tell, and why.

    The two sound files, or arrays at `rate_hz`, are of one patient, chest site and sitting. A
    `baseline` adds the patient's usual rate and prototypes. `age_years` sets the limits of the rate
    and the pulse, which are otherwise an adult's. Raises InputError for input that cannot be read.
    """
    if age_years is not None and not 0 <= as_number(age_years) <= _OLDEST_YEARS:
        raise InputError(f"an age is 0 to {_OLDEST_YEARS} years, got {described(age_years)}")
    first, second = sounds_of([("before", before), ("after", after)], rate_hz, channel)
    first_flow = flow_beside(first, flow_before, "flow_before")
    second_flow = flow_beside(second, flow_after, "flow_after")
    usual, sound_model = load_baseline(baseline), load_model_or_default(model)
    content = usual._content if usual else None
    comparison = compare_snapshots(
        _snapshot(first, first_flow, sound_model, content),
        _snapshot(second, second_flow, sound_model, content),
        limits_for_age(age_years),
        content,
    )
    return Comparison(**vars(comparison))


def _snapshot(
    sound: Sound, flow: FlowSource | None, model: SoundModel, baseline: BaselineContent | None
) -> Snapshot:
    recording = read_sound(sound, flow)
    measured = None if flow is None else read_flow_for(recording, flow)
    examination = examine(recording, model, measured)
    report = public_report(examination.against(baseline), sound.file, recording)
    profile = examination.profile if report.quality.usable else None
    return snapshot_of(recording.sound, report, profile)
