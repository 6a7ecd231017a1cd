"""The simulated clinic's sound. Patients share a stock of it, since analysing takes a while."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from lungwatch._analysis import Examination, examine
from lungwatch._flow.trace import Flow
from lungwatch._kernels.arrays import Floats
from lungwatch._recordings.flac import as_flac
from lungwatch._sounds.model_file import default_model
from lungwatch_host._demo.stories import Illness
from lungwatch_host._simulation import breathing
from lungwatch_host._simulation.course import Course

DURATION_S, TAKES = 20, 12
_WELL = (breathing.Chest(15), breathing.Chest(18, corner_hz=230))
_STEPS, _TAKES_WHEN_ILL, _FLOW_RATE_HZ = 4, 2, 100


@dataclass(frozen=True)
class Take:
    examination: Examination
    flac: bytes


def chest_of(patient: int, illness: Illness | None, severity: float, seed: int) -> breathing.Chest:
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
    return _take(np.random.default_rng(seed).normal(0, 1e-5, DURATION_S * breathing.RATE_HZ))


@cache
def _analysed(chest: breathing.Chest, seed: int, has_flow: bool) -> Take:
    simulated = breathing.simulate(chest, DURATION_S, seed)
    flow_l_min = simulated.flow_l_min[:: breathing.RATE_HZ // _FLOW_RATE_HZ]
    flow = Flow(np.arange(len(flow_l_min)) / _FLOW_RATE_HZ, flow_l_min, True)
    return _take(simulated.sound, flow if has_flow else None)


def _take(sound: Floats, flow: Flow | None = None) -> Take:
    recording = breathing.as_recording(sound)
    return Take(examine(recording, default_model(), flow), as_flac(recording))
