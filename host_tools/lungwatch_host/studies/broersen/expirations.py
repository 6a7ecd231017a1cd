"""The expirations in a folder of recordings."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.analysis.networks.model import SoundModel
from lungwatch.analysis.report import Phase, Report
from lungwatch.api.recordings import read_long_enough, report_on
from lungwatch.baseline.spectra import BLOCK_SAMPLES
from lungwatch.errors import InputError, naming
from lungwatch.kernels.arrays import Floats, Int32s
from lungwatch_host.ml.corpus.labels import Skipped
from lungwatch_host.ml.corpus.reading import sound_files
from lungwatch_host.ml.corpus.skipping import describe_skipped, skipped_for
from lungwatch_host.progress import with_progress

GROUP_SIZE = 4  # the expirations that are averaged into a prototype, or into a test


@dataclass(frozen=True, eq=False)
class Source:
    """A usable recording."""

    sound: Int32s
    report: Report


@dataclass(frozen=True)
class Expiration:
    source: Source
    phase: Phase
    inspiration: Phase | None  # the one before it, if that was judged

    @property
    def sound(self) -> Int32s:
        start, end = round(self.phase.start_s * RATE_HZ), round(self.phase.end_s * RATE_HZ)
        return self.source.sound[start:end]

    @property
    def samples(self) -> Floats:
        return self.sound.astype(np.float64)


def expirations_in(
    folder: Path, model: SoundModel, skipped: list[Skipped] | None = None
) -> list[Expiration]:
    """In the order of the files' names. Each file that is left out is added to `skipped`."""
    left_out: list[Skipped] = []
    found = []
    for path in with_progress(list(sound_files(folder, left_out)), "Finding expirations"):
        try:
            found += _expirations_of(path, model)
        except InputError as error:
            left_out.append(skipped_for(path, error))
    if skipped is not None:
        skipped += left_out
    if len(found) < 2 * GROUP_SIZE:
        cause = f" ({describe_skipped(left_out)})" if left_out else ""
        with naming(folder):
            raise InputError(
                f"{2 * GROUP_SIZE} expirations are needed, {GROUP_SIZE} for the prototype and "
                f"{GROUP_SIZE} to test it; found {len(found)}{cause}"
            )
    return found


def _expirations_of(path: Path, model: SoundModel) -> list[Expiration]:
    recording, flow = read_long_enough(path), path.with_suffix(".csv")
    report = report_on(path, recording, model, flow if flow.is_file() else None, None)
    if not report.quality.usable:
        raise InputError(f"not usable: {', '.join(report.quality.reasons)}")
    source = Source(recording.sound, report)
    found = (
        Expiration(source, phase, earlier if earlier and earlier.phase == "inspiration" else None)
        for earlier, phase in zip((None, *report.phases), report.phases, strict=False)
        # The recording may have missed the start of its first one.
        if phase.phase == "expiration" and phase.start_s > 0
    )
    return [each for each in found if len(each.sound) >= BLOCK_SAMPLES]
