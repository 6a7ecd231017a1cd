"""The one analysis: arrays in, values out. The device, the host and training all run it."""

from collections.abc import Sequence

import numpy as np

from lungwatch import _front_end
from lungwatch._breathing.breaths import Breaths, Span
from lungwatch._breathing.from_flow import Flow, breaths_from_flow
from lungwatch._breathing.from_sound import breaths_from_sound
from lungwatch._change.baseline import BaselineContent, EnrolledPhase, EnrolledRecording
from lungwatch._change.score import change_from
from lungwatch._change.spectra import phase_model
from lungwatch._errors import InputError
from lungwatch._front_end import Recording, frames_of, log_mel_frames
from lungwatch._kernels.arrays import Int16s, Int64s
from lungwatch._quality import assess
from lungwatch._report import Phase, Quality, Report
from lungwatch._sounds.features import frame_features
from lungwatch._sounds.model import SoundModel
from lungwatch._sounds.phase_hmms import PhaseHmms
from lungwatch._stretches import Stretch, stretches_of


def analyse(
    recording: Recording,
    model: SoundModel,
    flow: Flow | None = None,
    baseline: BaselineContent | None = None,
    forced: Sequence[tuple[float, float]] | None = None,
) -> Report:
    """`forced` spans replace the reported phases, and change nothing else."""
    stretches, heard, features = listen(recording)
    breaths = heard if flow is None else breaths_from_flow(flow, recording.duration_s, stretches)
    quality = assess(recording, stretches, heard, breaths)
    if not quality.usable:
        # A flow sensor's rate does not depend on the sound.
        breaths = Breaths(rate_per_min=None if flow is None else breaths.rate_per_min)
    spans = breaths.spans
    ratios = company = phase_ratios(model.hmms, features, spans)
    finding, abnormal = model.finding_of(ratios) if quality.usable else (None, None)
    change = change_from(baseline, recording.sound, spans) if baseline and quality.usable else None
    if forced is not None:
        spans = tuple(Span(*span, breaths.likeliest_phase(*span)) for span in forced)
        ratios = phase_ratios(model.hmms, features, spans)
    return Report(
        model_version=model.version,
        front_end_version=_front_end.VERSION,
        duration_s=round(recording.duration_s, 3),
        simulated=any(part.simulated for part in (recording, flow, baseline) if part),
        quality=quality,
        rate_per_min=breaths.rate_per_min and round(breaths.rate_per_min, 1),
        phases=tuple(
            Phase(span.start_s, span.end_s, span.phase, *sound)
            for span, sound in zip(spans, model.sounds_of(ratios, company), strict=True)
        ),
        finding=finding,
        abnormal=abnormal,
        change=change,
    )


def listen(recording: Recording) -> tuple[list[Stretch], Breaths, Int16s]:
    """All that needs no model: the stretches, the breaths heard, and each frame's features."""
    log_mel = log_mel_frames(recording.sound)
    stretches = stretches_of(recording.sound)
    breaths = breaths_from_sound(log_mel, stretches)
    return stretches, breaths, frame_features(recording.sound, log_mel, stretches)


def phase_ratios(hmms: PhaseHmms, features: Int16s, spans: Sequence[Span]) -> Int64s:
    frames = (frames_of(span.start_s, span.end_s, len(features)) for span in spans)
    return np.array([hmms.ratios(features[part]) for part in frames], np.int64)


def failed_attempt(reason: str, model: SoundModel) -> Report:
    """The report of a measurement that gave no sound to analyse."""
    return Report(
        model_version=model.version,
        front_end_version=_front_end.VERSION,
        duration_s=None,
        simulated=False,
        quality=Quality(usable=False, reasons=(reason,)),
        rate_per_min=None,
        phases=(),
        finding=None,
        abnormal=None,
        change=None,
    )


def enrolled(recording: Recording, model: SoundModel) -> EnrolledRecording:
    report = analyse(recording, model)
    if report.finding is None:
        raise InputError(f"not usable for a baseline: {', '.join(report.quality.reasons)}")
    phases = tuple(
        EnrolledPhase(
            phase.phase,
            round(phase.end_s - phase.start_s, 2),
            phase.sound,
            tuple(phase_model(recording.sound, phase.start_s, phase.end_s).tolist()),
        )
        for phase in report.phases
    )
    return EnrolledRecording(report.simulated, report.rate_per_min, report.finding, phases)
