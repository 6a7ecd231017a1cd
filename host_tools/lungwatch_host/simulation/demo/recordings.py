"""The simulated clinic's sound. Patients share a stock of it, since analysing takes a while."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from lungwatch.files.model_file import default_model
from lungwatch.files.sound.flac import as_flac
from lungwatch.flow.trace import Flow
from lungwatch.kernels.arrays import Floats
from lungwatch.pipeline import Examination, examine
from lungwatch_host import synthetic_chest
from lungwatch_host.simulation.course import Course
from lungwatch_host.simulation.demo.stories import Illness

DURATION_S, TAKES = 20, 12
_WELL = (synthetic_chest.Chest(15), synthetic_chest.Chest(18, corner_hz=230))
_STEPS, _TAKES_WHEN_ILL, _FLOW_RATE_HZ = 4, 2, 100


@dataclass(frozen=True)
class Take:
    examination: Examination
    flac: bytes


def chest_of(
    patient: int, illness: Illness | None, severity: float, seed: int
) -> synthetic_chest.Chest:
    well = _WELL[patient % len(_WELL)]
    faster = well.rate_per_min + severity * (11 if illness == "wheeze" else 4)
    wheeze, crackles = 0.45 * severity * (illness == "wheeze"), severity * (illness == "crackles")
    today = replace(well, rate_per_min=faster, wheeze=wheeze, crackles=crackles)
    return Course(today, today).on_day(seed, patient % len(_WELL))


def take_of(patient: int, illness: Illness | None, severity: float, seed: int) -> Take:
    step, has_flow = int(np.ceil(severity * _STEPS)), patient % len(_WELL) == 0
    if not step:
        return _analysed(chest_of(patient, None, 0, seed % TAKES), seed % TAKES, has_flow)
    seed = TAKES + step * _TAKES_WHEN_ILL + seed % _TAKES_WHEN_ILL
    return _analysed(chest_of(patient, illness, step / _STEPS, seed), seed, has_flow)


def failed_take(seed: int) -> Take:
    """The stethoscope was left on the table."""
    return _take(np.random.default_rng(seed).normal(0, 1e-5, DURATION_S * synthetic_chest.RATE_HZ))


@cache
def _analysed(chest: synthetic_chest.Chest, seed: int, has_flow: bool) -> Take:
    simulated = synthetic_chest.simulate(chest, DURATION_S, seed)
    flow_l_min = simulated.flow_l_min[:: synthetic_chest.RATE_HZ // _FLOW_RATE_HZ]
    flow = Flow(np.arange(len(flow_l_min)) / _FLOW_RATE_HZ, flow_l_min, True)
    return _take(simulated.sound, flow if has_flow else None)


def _take(sound: Floats, flow: Flow | None = None) -> Take:
    recording = synthetic_chest.as_recording(sound)
    return Take(examine(recording, default_model(), flow), as_flac(recording))
