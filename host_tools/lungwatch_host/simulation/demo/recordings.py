"""The simulated clinic's sound. Patients share a stock of it, since analysing takes a while."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from lungwatch.files.model_file import default_model
from lungwatch.files.sound.flac import encode_flac
from lungwatch.flow.trace import Flow
from lungwatch.kernels.arrays import Floats
from lungwatch.pipeline import Examination, examine
from lungwatch_host import synthetic_chest
from lungwatch_host.simulation.course import Course
from lungwatch_host.simulation.demo.scenarios import Illness

DURATION_S, RECORDINGS_WHEN_WELL = 20, 12
_WELL = (synthetic_chest.Chest(15), synthetic_chest.Chest(18, corner_hz=230))
_SEVERITY_STEPS, _RECORDINGS_PER_STEP, _FLOW_RATE_HZ = 4, 2, 100


@dataclass(frozen=True)
class AnalysedRecording:
    examination: Examination
    flac: bytes


def chest_of(
    patient: int, illness: Illness | None, severity: float, seed: int
) -> synthetic_chest.Chest:
    well = _WELL[patient % len(_WELL)]
    if illness == "wheeze":
        faster = well.rate_per_min + 11 * severity
        today = replace(well, rate_per_min=faster, wheeze=0.45 * severity)
    elif illness == "crackles":
        today = replace(well, rate_per_min=well.rate_per_min + 4 * severity, crackles=severity)
    else:
        today = well
    return Course(today, today).on_day(seed, patient % len(_WELL))


def recording_of(
    patient: int, illness: Illness | None, severity: float, seed: int
) -> AnalysedRecording:
    step = int(np.ceil(severity * _SEVERITY_STEPS))
    has_flow = patient % len(_WELL) == 0
    if step == 0:
        seed %= RECORDINGS_WHEN_WELL
        return _simulate_and_analyse(chest_of(patient, None, 0, seed), seed, has_flow)
    seed = RECORDINGS_WHEN_WELL + step * _RECORDINGS_PER_STEP + seed % _RECORDINGS_PER_STEP
    chest = chest_of(patient, illness, step / _SEVERITY_STEPS, seed)
    return _simulate_and_analyse(chest, seed, has_flow)


def failed_recording(seed: int) -> AnalysedRecording:
    """The stethoscope was left on the table."""
    return _analyse(
        np.random.default_rng(seed).normal(0, 1e-5, DURATION_S * synthetic_chest.RATE_HZ)
    )


@cache
def _simulate_and_analyse(
    chest: synthetic_chest.Chest, seed: int, has_flow: bool
) -> AnalysedRecording:
    simulated = synthetic_chest.simulate(chest, DURATION_S, seed)
    flow_l_min = simulated.flow_l_min[:: synthetic_chest.RATE_HZ // _FLOW_RATE_HZ]
    flow = Flow(np.arange(len(flow_l_min)) / _FLOW_RATE_HZ, flow_l_min, True)
    return _analyse(simulated.sound, flow if has_flow else None)


def _analyse(sound: Floats, flow: Flow | None = None) -> AnalysedRecording:
    recording = synthetic_chest.as_recording(sound)
    return AnalysedRecording(examine(recording, default_model(), flow), encode_flac(recording))
