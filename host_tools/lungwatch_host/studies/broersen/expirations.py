"""The expirations in a folder of recordings."""

from pathlib import Path

import numpy as np

from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.analysis.networks.model import SoundModel
from lungwatch.api.recordings import read_long_enough, report_on
from lungwatch.baseline.spectra import BLOCK_SAMPLES
from lungwatch.errors import InputError, naming
from lungwatch.kernels.arrays import Floats
from lungwatch_host.ml.corpus.labels import Skipped
from lungwatch_host.ml.corpus.reading import sound_files
from lungwatch_host.ml.corpus.skipping import list_skipped, skipped_for
from lungwatch_host.progress import with_progress

GROUP_SIZE = 4  # the expirations that are averaged into a prototype, or into a test


def expirations_in(folder: Path, model: SoundModel) -> list[Floats]:
    """In the order of the files' names. Each file left out gets a line on standard error."""
    skipped: list[Skipped] = []
    found = []
    for path in with_progress(list(sound_files(folder, skipped)), "Finding expirations"):
        try:
            found += _expirations_of(path, model)
        except InputError as error:
            skipped.append(skipped_for(path, error))
    list_skipped(skipped)
    if len(found) < 2 * GROUP_SIZE:
        with naming(folder):
            raise InputError(
                f"{2 * GROUP_SIZE} expirations are needed, {GROUP_SIZE} for the prototype and "
                f"{GROUP_SIZE} to test it; found {len(found)}"
            )
    return found


def _expirations_of(path: Path, model: SoundModel) -> list[Floats]:
    recording, flow = read_long_enough(path), path.with_suffix(".csv")
    report = report_on(path, recording, model, flow if flow.is_file() else None, None)
    if not report.quality.usable:
        raise InputError(f"not usable: {', '.join(report.quality.reasons)}")
    parts = (
        recording.sound[round(phase.start_s * RATE_HZ) : round(phase.end_s * RATE_HZ)]
        for phase in report.phases
        # The recording may have missed the start of its first one.
        if phase.phase == "expiration" and phase.start_s > 0
    )
    return [part.astype(np.float64) for part in parts if len(part) >= BLOCK_SAMPLES]
