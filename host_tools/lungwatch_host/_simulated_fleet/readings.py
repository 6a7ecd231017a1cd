"""Readings of full size: a few simulated recordings, analysed once for each model."""

import uuid

from lungwatch._analysis import Examination, examine
from lungwatch._change.placement import UNNAMED
from lungwatch._protocol.messages import Moment, Reading
from lungwatch._sounds.model import SoundModel
from lungwatch._updates.holdings import Holdings
from lungwatch_host._simulation import breathing

_RECORDINGS, _DURATION_S = 3, 30
_examined: dict[tuple[str, int], Examination] = {}


def simulated_reading(
    holdings: Holdings, stream_id: str, sequence: int, taken: Moment, software_version: str
) -> Reading:
    examination = _examination(holdings.running_model, sequence % _RECORDINGS)
    signed = holdings.baseline.content
    baseline_version, baseline = signed.fitting(UNNAMED) if signed else (None, None)
    report = examination.against(baseline)
    return Reading(
        id=str(uuid.uuid4()),
        assignment_id=holdings.orders.assignment_id,
        stream_id=stream_id,
        sequence=sequence,
        taken=taken,
        baseline_version=baseline_version,
        report=report,
        profile=examination.profile if report.quality.usable else None,
        software_version=software_version,
        settings_version=holdings.settings.held.name,
    )


def _examination(model: SoundModel, seed: int) -> Examination:
    if (key := (model.version, seed)) not in _examined:
        sound = breathing.simulate(breathing.Chest(16 + seed), _DURATION_S, seed).sound
        _examined[key] = examine(breathing.as_recording(sound), model)
    return _examined[key]
