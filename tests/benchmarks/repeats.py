"""SPRSound's repeats: the usable recordings of one child at one site, examined once each."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.signal import butter, sosfilt

from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.baseline.profile import Profile
from lungwatch.baseline.signs import Snapshot, snapshot_of
from lungwatch.files.sound.reader import read_recording
from lungwatch.pipeline import examine
from lungwatch_host.parallel import in_parallel

_BREATH_BAND = butter(4, (150, 600), "bandpass", fs=RATE_HZ, output="sos")


@dataclass(frozen=True, eq=False)
class Repeat:
    person: str
    label: str
    path: Path
    profile: Profile
    abnormal: float
    loud_db: float  # of its breaths
    quiet_db: float  # of the moments between them
    snapshot: Snapshot


def loud_and_quiet_db(sound):
    band = sosfilt(_BREATH_BAND, sound)
    blocks = band[: len(band) // 400 * 400].reshape(-1, 400)
    return np.percentile(10 * np.log10((blocks**2).mean(axis=1) + 1), [85, 20])


def repeats(recordings, models):
    """In groups. Each recording is examined by a model that was never trained on that child."""
    sites = defaultdict(list)
    for each in recordings:
        if each.dataset == "sprsound" and each.finding:
            sites[each.person, each.site].append(each)

    def examined(group, tick):
        tick()
        found = []
        for labels in group:
            recording = read_recording(labels.path)
            examination = examine(recording, models[labels.person])
            if examination.report.quality.usable:
                loud_db, quiet_db = loud_and_quiet_db(recording.sound)
                profile, abnormal = examination.profile, examination.report.abnormal
                snapshot = snapshot_of(recording.sound, examination.report, profile)
                found.append(
                    Repeat(
                        labels.person,
                        labels.finding,
                        labels.path,
                        profile,
                        abnormal,
                        loud_db,
                        quiet_db,
                        snapshot,
                    )
                )
        return found

    groups = [group for group in sites.values() if len(group) > 1]
    usable = in_parallel(examined, groups, "Examining", len(groups))
    print(f"Of {sum(map(len, groups))} repeats, {sum(map(len, usable))} are usable")
    return [group for group in usable if len(group) > 1]
