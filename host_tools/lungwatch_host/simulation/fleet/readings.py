"""Readings of full size: a few simulated recordings, analysed once for each model."""

import uuid

from lungwatch.analysis.networks.model import SoundModel
from lungwatch.baseline.placement import UNNAMED
from lungwatch.pipeline import Examination, examine
from lungwatch.protocol.messages import Moment, Reading
from lungwatch.protocol.updates.installed import InstalledUpdates
from lungwatch_host import synthetic_chest

_RECORDINGS, _DURATION_S = 3, 30
_examined: dict[tuple[str, int], Examination] = {}


def simulated_reading(
    installed: InstalledUpdates, stream_id: str, sequence: int, taken: Moment, software_version: str
) -> Reading:
    examination = simulated_examination(installed.running_model, sequence % _RECORDINGS)
    signed = installed.baseline.content
    baseline_version, baseline = signed.fitting(UNNAMED) if signed else (None, None)
    report = examination.against(baseline)
    return Reading(
        id=str(uuid.uuid4()),
        assignment_id=installed.orders.assignment_id,
        stream_id=stream_id,
        sequence=sequence,
        taken=taken,
        baseline_version=baseline_version,
        report=report,
        profile=examination.profile if report.quality.usable else None,
        software_version=software_version,
        settings_version=installed.settings.held.name,
    )


def simulated_examination(model: SoundModel, seed: int) -> Examination:
    key = model.version, seed
    if key not in _examined:
        sound = synthetic_chest.simulate(synthetic_chest.Chest(16 + seed), _DURATION_S, seed).sound
        _examined[key] = examine(synthetic_chest.as_recording(sound), model)
    return _examined[key]
