"""From a measurement to a reading."""

import uuid
from collections.abc import Callable
from dataclasses import replace

from lungwatch.analysis.front_end import Recording
from lungwatch.analysis.networks.model import SoundModel
from lungwatch.pipeline import Examination, examine, failed_attempt
from lungwatch.protocol.messages import Moment, Reading, as_texts
from lungwatch_device.measurement.baselines import BaselineSet
from lungwatch_device.measurement.source import SENSOR_FAULT, Measurement


def reading_of(
    measurement: Measurement,
    model: SoundModel,
    baselines: BaselineSet | None,
    assignment_id: str,
    taken: Moment,
    on_examined: Callable[[Examination], None] = lambda _: None,
) -> Reading:
    """The outbox gives it its stream and sequence."""
    placement, notes = measurement.placement, list(measurement.notes)
    baseline_version, baseline = baselines.fitting(placement) if baselines else (None, None)
    report = failed_attempt(SENSOR_FAULT if measurement.prompt else "unreadable", model)
    profile = None
    if measurement.recording is not None:
        examination = _examine(measurement.recording, measurement, model, notes)
        if measurement.paced_per_min:
            examination = replace(examination, is_paced=True)
        report = examination.against(baseline)
        if measurement.was_stopped and report.quality.usable:
            # Another model may hear a chest in it, but a few seconds must not clear a concern.
            report = replace(failed_attempt("no contact", model), simulated=report.simulated)
        profile = examination.profile if report.quality.usable else None
        on_examined(examination)
    if measurement.paced_per_min:
        # The light set the timing, so it says nothing of the patient.
        flow = report.flow
        if flow is not None:
            flow = replace(flow, rapid_shallow_index=None, period_variation=None)
        bounds = tuple(x for x in report.bounds if x.figure not in ("rate_per_min", "ie_ratio"))
        report = replace(report, rate_per_min=None, ie_ratio=None, flow=flow, bounds=bounds)
    return Reading(
        id=str(uuid.uuid4()),
        assignment_id=assignment_id,
        stream_id="unnumbered",
        sequence=0,
        taken=taken,
        baseline_version=baseline_version,
        report=report,
        placement=placement,
        profile=profile,
        prompt=measurement.prompt,
        file_arrival=measurement.file_arrival,
        paced_per_min=measurement.paced_per_min,
        notes=as_texts(notes),
    )


def _examine(
    recording: Recording, measurement: Measurement, model: SoundModel, notes: list[str]
) -> Examination:
    """A mouthpiece left on the table must not cost the sound, nor its rate."""
    examination = examine(recording, model, measurement.flow)
    if measurement.flow is None or examination.report.rate_per_min:
        return examination
    notes.append("the flow sensor felt no steady breathing, so only the sound was used")
    return examine(recording, model)
