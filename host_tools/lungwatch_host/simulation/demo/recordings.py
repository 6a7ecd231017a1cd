"""The simulated clinic's sound. Patients share a stock of it, since analysing takes a while."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from lungwatch.analysis.report import Interference
from lungwatch.baseline.signs import Snapshot, snapshot_of
from lungwatch.files.model_file import default_model
from lungwatch.files.sound.flac import encode_flac
from lungwatch.flow.trace import Flow
from lungwatch.kernels.arrays import Floats, Int32s
from lungwatch.pipeline import Examination, examine
from lungwatch_host import synthetic_chest
from lungwatch_host.simulation.course import Course
from lungwatch_host.simulation.demo.scenarios import Scenario
from lungwatch_host.simulation.home import noisy_scenes, with_interference
from lungwatch_host.synthetic_chest import Chest

DURATION_S, RECORDINGS_WHEN_WELL = 20, 12
_ADULTS = (Chest(15, heart_rate_per_min=66), Chest(18, corner_hz=230, heart_rate_per_min=78))
_SMALL_CHILD, _SMALL_UNDER_YEARS = Chest(25, corner_hz=260, heart_rate_per_min=104), 6
_HEART_RATE_RISES_PER_MIN = {"wheeze": 40, "crackles": 22}  # at the worst
_SEVERITY_WHEN_RELIEVED = 0.2
_SEVERITY_STEPS, _RECORDINGS_PER_STEP, _FLOW_RATE_HZ = 4, 2, 100


@dataclass(frozen=True)
class AnalysedRecording:
    examination: Examination
    flac: bytes
    sound: Int32s

    @property
    def snapshot(self) -> Snapshot:
        report = self.examination.report
        profile = self.examination.profile if report.quality.usable else None
        return snapshot_of(self.sound, report, profile)


def chest_of(patient: int, scenario: Scenario, severity: float, seed: int) -> Chest:
    well = today = _well_chest(patient, scenario)
    if scenario.illness == "wheeze":
        faster = well.rate_per_min + 11 * severity
        today = replace(well, rate_per_min=faster, wheeze=0.45 * severity)
    elif scenario.illness == "crackles":
        today = replace(well, rate_per_min=well.rate_per_min + 4 * severity, crackles=severity)
    if scenario.illness:
        rise = _HEART_RATE_RISES_PER_MIN[scenario.illness] * severity
        today = replace(today, heart_rate_per_min=well.heart_rate_per_min + rise)
    return Course(today, today).on_day(seed, patient % len(_ADULTS))


def relieved_chest_of(patient: int, scenario: Scenario, seed: int) -> Chest:
    """The wheeze has gone, and the breathing is nearly back to usual."""
    return replace(chest_of(patient, scenario, _SEVERITY_WHEN_RELIEVED, seed), wheeze=0)


def recording_of(patient: int, scenario: Scenario, severity: float, seed: int) -> AnalysedRecording:
    step = int(np.ceil(severity * _SEVERITY_STEPS))
    has_flow = _well_chest(patient, scenario) == _ADULTS[0]
    if step == 0:
        seed %= RECORDINGS_WHEN_WELL
    else:
        seed = RECORDINGS_WHEN_WELL + step * _RECORDINGS_PER_STEP + seed % _RECORDINGS_PER_STEP
    chest = chest_of(patient, scenario, step / _SEVERITY_STEPS, seed)
    return _simulate_and_analyse(chest, seed, has_flow)


def noisy_recording(patient: int, scenario: Scenario, number: int) -> AnalysedRecording:
    """Of a well chest, in each scene of a noisy home in turn."""
    scenes = noisy_scenes(DURATION_S)
    seed = number % len(scenes)
    return _simulate_and_analyse(chest_of(patient, scenario, 0, seed), seed, False, scenes[seed])


def failed_recording(seed: int) -> AnalysedRecording:
    """The stethoscope was left on the table."""
    return _analyse(
        np.random.default_rng(seed).normal(0, 1e-5, DURATION_S * synthetic_chest.RATE_HZ)
    )


def _well_chest(patient: int, scenario: Scenario) -> Chest:
    return _SMALL_CHILD if scenario.age < _SMALL_UNDER_YEARS else _ADULTS[patient % len(_ADULTS)]


@cache
def _simulate_and_analyse(
    chest: Chest, seed: int, has_flow: bool, scene: tuple[Interference, ...] = ()
) -> AnalysedRecording:
    simulated = with_interference(synthetic_chest.simulate(chest, DURATION_S, seed), scene, seed)
    flow_l_min = simulated.flow_l_min[:: synthetic_chest.RATE_HZ // _FLOW_RATE_HZ]
    flow = Flow(np.arange(len(flow_l_min)) / _FLOW_RATE_HZ, flow_l_min, True)
    return _analyse(simulated.sound, flow if has_flow else None)


def _analyse(sound: Floats, flow: Flow | None = None) -> AnalysedRecording:
    recording = synthetic_chest.as_recording(sound)
    examination = examine(recording, default_model(), flow)
    return AnalysedRecording(examination, encode_flac(recording), recording.sound)
