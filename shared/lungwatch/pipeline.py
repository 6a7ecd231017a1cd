"""The one analysis: arrays in, values out. The device, the host and training all run it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lungwatch.airflow.by_phase import (
    PhaseWeights,
    calibrate_phases,
    estimate_sizes,
    estimated_figures,
    peak_of,
)
from lungwatch.analysis import front_end, ranges
from lungwatch.analysis.breathing.breaths import Breaths, Span
from lungwatch.analysis.breathing.from_flow import (
    breaths_from_flow,
    ie_ratio_from_flow,
    tidal_flow_during,
    was_put_down,
)
from lungwatch.analysis.breathing.from_sound import likeliest_phase
from lungwatch.analysis.chunks import Chunk
from lungwatch.analysis.episodes import find_episodes
from lungwatch.analysis.features import Features, features_of
from lungwatch.analysis.front_end import Recording
from lungwatch.analysis.heart import find_heart
from lungwatch.analysis.inference import NetworkOutputs, run_networks
from lungwatch.analysis.networks.model import SoundModel
from lungwatch.analysis.quality import assess_quality
from lungwatch.analysis.ranges import Reported
from lungwatch.analysis.report import Phase, Quality, Report
from lungwatch.analysis.sounds.adventitious import decode_sounds, guess_sounds, with_missed_wheeze
from lungwatch.analysis.sounds.interference import count_coughs, interference_in
from lungwatch.analysis.sounds.marks import SoundMeasurements, measure_sounds
from lungwatch.analysis.sounds.tones import track_tones
from lungwatch.baseline.profile import Profile, expiration_starts, profile_of, with_flow
from lungwatch.baseline.rescoring import KeptFeatures, features_to_keep, odds_of
from lungwatch.baseline.score import compare
from lungwatch.baseline.sliding import SlidingErrors, slide
from lungwatch.baseline.stored import BaselineContent
from lungwatch.flow.breaths import Breathing
from lungwatch.flow.figures import FlowFigures, has_volumes
from lungwatch.flow.trace import Flow
from lungwatch.kernels.arrays import Int32s

_PUT_DOWN = "the flow stopped while breaths were still heard, so only the sound was used"


def examine(recording: Recording, model: SoundModel, flow: Flow | None = None) -> "Examination":
    """Analyses one recording, with the flow that was measured beside it if there is one."""
    # 1. Run the networks, and decode the phases and the interference in the sound.
    of_networks = run_networks(recording.sound, model.networks)
    tones = track_tones(recording.sound, of_networks)
    outputs = with_missed_wheeze(of_networks, tones, model)
    was_wheeze_missed = outputs is not of_networks
    if episodes := find_episodes(outputs.sound_log_odds, outputs.is_judged, model):
        outputs = replace(outputs, episodes=episodes)
    breaths = outputs.breaths

    # 2. A measured flow gives better breaths, unless the patient put the sensor down.
    has_flow_breaths, flow_figures, measured_breathing = False, None, None
    left_out_s: list[tuple[float, float]] = []
    if flow is not None:
        tidal = tidal_flow_during(flow, recording.duration_s)
        breathing = tidal.breathing
        if breathing.limit == "aliased":
            flow_figures = tidal.figures
        elif was_put_down(breathing, outputs.clean_spans(breaths.spans)):
            flow_figures = FlowFigures(source="measured", breaths=0, notes=(_PUT_DOWN,))
        else:
            has_flow_breaths = True
            breaths = breaths_from_flow(breathing, outputs.breathing_chunks or outputs.chunks)
            left_out_s, flow_figures = list(tidal.left_out_s), tidal.figures
            measured_breathing = breathing if has_volumes(breathing, flow) else None

    # 3. Decide whether the sound can be judged.
    quality = assess_quality(recording, outputs, tones, model, breaths)
    times_s = [(each.start_s, each.end_s) for each in breaths.spans]
    left_out_s += [each for each in times_s if not outputs.can_judge(*each)]
    breaths = replace(breaths, spans=outputs.clean_spans(breaths.spans))

    # 4. If so, read the finding, each phase's sound and the marks from the path.
    finding, abnormal = None, None
    phases: tuple[Phase, ...] = ()
    sounds = SoundMeasurements()
    if quality.usable:
        path = decode_sounds(recording.sound, outputs, tones, model, breaths.spans)
        finding, phases = path.finding, path.phases
        _, abnormal = model.finding_of(outputs.recording_scores)
        sounds = measure_sounds(recording.sound, outputs, tones, path, left_out_s)

    # 5. Take the rate and I:E. Those of a flow sensor hold whatever the sound is like.
    rate = ie_ratio = Reported()
    if has_flow_breaths:
        rate = Reported(_rounded(breaths.rate_per_min, 1))
        ie_ratio = Reported(_rounded(ie_ratio_from_flow(breathing), 2))
    elif quality.usable:
        rate = ranges.rate_by_sound(breaths)
        ie_ratio = ranges.ie_ratio_by_sound(breaths, rate)
    wheeze, crackles = ranges.wheeze_share(sounds), ranges.crackles_per_breath(sounds, rate)
    heart_rate = ranges.heart_rate(find_heart(recording))
    figures = (rate, ie_ratio, wheeze, crackles, heart_rate)

    report = Report(
        model_version=model.version,
        front_end_version=front_end.VERSION,
        duration_s=round(recording.duration_s, 3),
        simulated=recording.simulated or (flow is not None and flow.simulated),
        quality=quality,
        rate_per_min=rate.value,
        heart_rate_per_min=heart_rate.value,
        phases=phases,
        finding=finding,
        abnormal=abnormal,
        wheeze_share=wheeze.value,
        wheeze_pitch_hz=sounds.wheeze_pitch_hz,
        crackles_per_breath=crackles.value,
        ie_ratio=ie_ratio.value,
        coughs=count_coughs(outputs),
        marks=sounds.marks,
        interference=interference_in(outputs),
        flow=flow_figures,
        bounds=tuple(bound for each in figures for bound in each.bounds),
        notes=(*recording.notes, *(note for each in figures for note in each.notes)),
        change=None,
    )
    return Examination(
        report, recording.sound, model, outputs, breaths, measured_breathing, was_wheeze_missed
    )


def _rounded(figure: float | None, digits: int) -> float | None:
    return None if figure is None else round(figure, digits)


@dataclass(frozen=True, eq=False)
class Examination:
    """A recording's report with no baseline, and what is needed to compare it or to enrol it."""

    report: Report
    _sound: Int32s
    _model: SoundModel
    _outputs: NetworkOutputs
    _breaths: Breaths
    _measured_breathing: Breathing | None  # if there is a flow, and its unit is known
    _was_wheeze_missed: bool  # by the network, and heard by its step with the breath
    is_paced: bool = False

    def against(self, baseline: BaselineContent | None) -> Report:
        """The report with its change score, and with flow estimated if the baseline allows it."""
        report = self.report
        if baseline is None:
            return report
        report = replace(report, simulated=report.simulated or baseline.simulated)
        if not report.quality.usable:
            return report
        today = self._profile_to_compare
        if report.flow is None:
            today = self._with_estimated_flow(baseline.airflow)
        change = compare(baseline, self._model, today, report, self._errors, self.expiration_starts)
        return replace(report, flow=report.flow or today.flow, change=change)

    def classify_spans(self, spans_s: Sequence[tuple[float, float]]) -> tuple[Phase, ...]:
        """A phase and a sound for each (start_s, end_s), however short or poor the recording."""
        outputs, spans = self._outputs, []
        for start_s, end_s in spans_s:
            name = self._breaths.phase_during(start_s, end_s)
            if name is None:
                name = likeliest_phase(outputs.breath_log_odds[outputs.steps_of(start_s, end_s)])
            spans.append(Span(start_s, end_s, name))
        return guess_sounds(self._sound, outputs, self._model, spans)

    @cached_property
    def profile(self) -> Profile:
        """What a baseline keeps of this recording, which must be usable."""
        if self._measured_breathing is None:
            return self._profile_to_compare
        airflow = calibrate_phases(self._sound, self._measured_breathing.pieces, self.report.phases)
        return replace(self._profile_to_compare, airflow=airflow)

    @property
    def outputs(self) -> NetworkOutputs:
        """The scores that the model's calibrations read."""
        return self._outputs

    @property
    def expiration_starts(self) -> list[Int32s]:
        return expiration_starts(self._sound, self.report)

    @property
    def features(self) -> list[Features]:
        """Those of each chunk that was judged."""
        return [features_of(each.of(self._sound)) for each in self._chest_chunks]

    @property
    def kept_features(self) -> KeptFeatures:
        """What another model needs to score this recording, which must be usable."""
        odds = self._profile_to_compare.sound_odds
        kept = features_to_keep(self._sound, self._chest_chunks, odds, self._model)
        return replace(kept, was_wheeze_missed=self._was_wheeze_missed)

    @property
    def _chest_chunks(self) -> list[Chunk]:
        """With a flow sensor, these may be chunks in which no breath was heard."""
        outputs = self._outputs
        return [each for each in outputs.chunks if outputs.is_on_the_chest[each.steps.start]]

    @cached_property
    def _errors(self) -> SlidingErrors:
        outputs = self._outputs
        is_breath, is_inspiration = np.zeros((2, len(outputs.kinds)), bool)
        for each in self.report.phases:
            steps = outputs.steps_of(each.start_s, each.end_s)
            is_breath[steps] = outputs.is_clean[steps]
            is_inspiration[steps] = is_breath[steps] & (each.phase == "inspiration")
        return slide(self._sound, outputs.breathing_chunks, is_breath, is_inspiration)

    @cached_property
    def _profile_to_compare(self) -> Profile:
        """Without the airflow calibration, which only a baseline needs."""
        report = self.report
        odds = odds_of(self._outputs.recording_scores, self._model)
        profile = profile_of(self._sound, report, odds, self._errors.summary)
        if report.flow and self._measured_breathing:
            peaks_l_min = [span.peak_l_min for span in self._breaths.spans]
            profile = with_flow(profile, report.flow, peaks_l_min)
        return replace(profile, is_paced=self.is_paced)

    def _with_estimated_flow(self, calibration: PhaseWeights | None) -> Profile:
        profile, phases = self._profile_to_compare, self.report.phases
        if not calibration:
            return profile
        sizes = estimate_sizes(self._sound, calibration, phases)
        figures = estimated_figures(self.report, sizes)
        if figures is None:
            return profile
        peaks_l_min = [None if each is None else peak_of(each) for each in sizes]
        return with_flow(profile, figures, peaks_l_min)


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
