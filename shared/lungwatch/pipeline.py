"""The one analysis: arrays in, values out. The device, the host and training all run it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from lungwatch.airflow.by_phase import PhaseWeights, calibrated, peak_of, sizes_in
from lungwatch.airflow.figures import estimated_figures
from lungwatch.analysis import front_end
from lungwatch.analysis.breathing.breaths import Breaths, Span
from lungwatch.analysis.breathing.from_flow import breathing_during, breaths_from_flow, was_put_down
from lungwatch.analysis.breathing.from_sound import likeliest_phase
from lungwatch.analysis.breathing.rate import why_out_of_range
from lungwatch.analysis.chunks import Chunk
from lungwatch.analysis.features import Features, features_of
from lungwatch.analysis.front_end import Recording
from lungwatch.analysis.inference import NetworkOutputs, listen
from lungwatch.analysis.networks import pooling
from lungwatch.analysis.networks.model import SoundModel
from lungwatch.analysis.quality import assess
from lungwatch.analysis.ranges import cautions
from lungwatch.analysis.report import Phase, Quality, Report
from lungwatch.analysis.sounds.marks import Amounts, amounts_of
from lungwatch.analysis.sounds.pitch import is_low_pitched
from lungwatch.baseline.comparison import compare
from lungwatch.baseline.profile import Profile, expiration_starts, profile_of, with_flow
from lungwatch.baseline.rescoring import odds_of
from lungwatch.baseline.stored import BaselineContent
from lungwatch.flow.breaths import Breathing
from lungwatch.flow.figures import FlowFigures, figures_of
from lungwatch.flow.trace import Flow
from lungwatch.kernels.arrays import Int32s, Int64s

_PUT_DOWN = "the flow stopped while breaths were still heard, so only the sound was used"


@dataclass(frozen=True, eq=False)
class Examination:
    """A recording's report with no baseline, and what else can be derived from the same hearing."""

    report: Report
    _sound: Int32s
    _model: SoundModel
    _heard: NetworkOutputs
    _breaths: Breaths
    _company: Int64s
    _measured: Breathing | None  # if the flow's unit is known
    is_paced: bool = False

    @cached_property
    def profile(self) -> Profile:
        if self._measured is None:
            return self._compared
        airflow = calibrated(self._sound, self._measured.pieces, self.report.phases)
        return replace(self._compared, airflow=airflow)

    @cached_property
    def _compared(self) -> Profile:
        """The profile without its calibration, which only a baseline needs."""
        report = self.report
        profile = profile_of(self._sound, report, odds_of(self._company, self._model))
        if report.flow and self._measured:
            peaks = [span.peak_l_min for span in self._breaths.spans]
            profile = with_flow(profile, report.flow, report.phases, peaks)
        return replace(profile, is_paced=self.is_paced)

    @property
    def starts(self) -> list[Int32s]:
        return expiration_starts(self._sound, self.report)

    @property
    def views(self) -> list[Features]:
        return [features_of(each.of(self._sound)) for each in self._heard.breathing]

    def against(self, baseline: BaselineContent | None) -> Report:
        report = self.report
        if baseline is None:
            return report
        report = replace(report, simulated=report.simulated or baseline.simulated)
        if not report.quality.usable:
            return report
        today = self._compared
        if report.flow is None and (weights := baseline.airflow):
            today = self._with_estimated_flow(weights)
        change = compare(baseline, self._model, today, report.phases, self.starts)
        return replace(report, flow=report.flow or today.flow, change=change)

    def _with_estimated_flow(self, weights: PhaseWeights) -> Profile:
        sizes = sizes_in(self._sound, weights, self.report.phases)
        if (figures := estimated_figures(self.report, sizes)) is None:
            return self._compared
        peaks = [None if each is None else peak_of(each) for each in sizes]
        return with_flow(self._compared, figures, self.report.phases, peaks)

    def forced(self, spans: Sequence[tuple[float, float]]) -> tuple[Phase, ...]:
        """A guess for each span, however short or poor the recording."""
        heard = self._heard

        def named(span: tuple[float, float]) -> Span:
            guess = likeliest_phase(heard.parts[heard.steps_of(*span)])
            return Span(*span, self._breaths.phase_during(*span) or guess)

        return _judged(map(named, spans), self._sound, self._model, heard, self._company)


def examine(recording: Recording, model: SoundModel, flow: Flow | None = None) -> Examination:
    heard = listen(recording.sound, model.networks)
    breaths, measured, figures = heard.breaths, None, None
    if flow is not None:
        breathing = breathing_during(flow, recording.duration_s)
        if was_put_down(breathing, heard.breaths):
            figures = FlowFigures(source="measured", breaths=0, notes=(_PUT_DOWN,))
        else:
            breaths = breaths_from_flow(breathing, heard.breathing or heard.stretches)
            figures = figures_of(breathing, flow)
            measured = None if flow.is_relative else breathing
    quality = assess(recording, heard, model.is_poor(heard.quality_evidence), breaths)
    recording_scores = pooling.of_recording(heard.judged_sounds)
    phases: tuple[Phase, ...] = ()
    finding = abnormal = ie_ratio = None
    amounts = Amounts()
    if quality.usable:
        phases = _judged(breaths.spans, recording.sound, model, heard, recording_scores)
        finding, abnormal = model.finding_of(recording_scores)
        amounts = amounts_of(recording.sound, heard, finding, phases)
    rate_per_min, notes = breaths.rate_per_min, recording.notes
    # What a flow sensor measures does not depend on the sound.
    if breaths is heard.breaths:
        if not quality.usable:
            rate_per_min = None
        elif breaths.why_no_rate:
            notes += (breaths.why_no_rate,)
        elif rate_per_min and (note := why_out_of_range(rate_per_min)):
            rate_per_min, notes = None, (*notes, note)
    if rate_per_min:
        ie_ratio = breaths.ie_ratio
    notes += tuple(cautions(amounts, rate_per_min, ie_ratio if breaths is heard.breaths else None))
    report = Report(
        model_version=model.version,
        front_end_version=front_end.VERSION,
        duration_s=round(recording.duration_s, 3),
        simulated=any(part.simulated for part in (recording, flow) if part),
        quality=quality,
        rate_per_min=rate_per_min and round(rate_per_min, 1),
        phases=phases,
        finding=finding,
        abnormal=abnormal,
        wheeze_share=amounts.wheeze_share,
        wheeze_pitch_hz=amounts.wheeze_pitch_hz,
        crackles_per_breath=amounts.crackles_per_breath,
        ie_ratio=ie_ratio and round(ie_ratio, 2),
        marks=amounts.marks,
        flow=figures,
        notes=notes,
        change=None,
    )
    return Examination(report, recording.sound, model, heard, breaths, recording_scores, measured)


def _judged(
    spans: Iterable[Span],
    sound: Int32s,
    model: SoundModel,
    heard: NetworkOutputs,
    recording_scores: Int64s,
) -> tuple[Phase, ...]:
    def judged(span: Span) -> Phase:
        steps = heard.steps_of(span.start_s, span.end_s)
        kind, abnormal = model.sound_of(heard.sounds[steps], recording_scores)
        if kind == "rhonchi" and not is_low_pitched(Chunk(steps, True).of(sound)):
            kind = "wheeze"
        return Phase(span.start_s, span.end_s, span.phase, kind, abnormal)

    return tuple(map(judged, spans))


def failed_attempt(reason: str, model: SoundModel) -> Report:
    """The report of a measurement that gave no sound to analyse."""
    return Report(
        model_version=model.version,
        front_end_version=front_end.VERSION,
        duration_s=None,
        simulated=False,
        quality=Quality(usable=False, reasons=(reason,)),
        rate_per_min=None,
        phases=(),
        finding=None,
        abnormal=None,
        change=None,
    )
