"""Simulated breathing as files. The mark is inside each, so it survives a renaming."""

from pathlib import Path

import numpy as np
import soundfile

from lungwatch.files.flow_logs import COLUMNS
from lungwatch.files.sound.reader import SIMULATED_MARK
from lungwatch_host.synthetic_chest import RATE_HZ, SimulatedBreathing

_FLOW_RATE_HZ = 100


def write_sound(path: Path, breathing: SimulatedBreathing) -> Path:
    with soundfile.SoundFile(path, "w", RATE_HZ, channels=1, subtype="PCM_16") as file:
        file.comment = SIMULATED_MARK
        file.write(breathing.sound)
    return path


def write_flow(path: Path, breathing: SimulatedBreathing) -> Path:
    flow_l_min = breathing.flow_l_min[:: RATE_HZ // _FLOW_RATE_HZ]
    table = np.column_stack([np.arange(len(flow_l_min)) / _FLOW_RATE_HZ, flow_l_min])
    heading = f"# {SIMULATED_MARK}\n{','.join(COLUMNS)}"
    np.savetxt(path, table, fmt="%.2f", delimiter=",", header=heading, comments="")
    return path
