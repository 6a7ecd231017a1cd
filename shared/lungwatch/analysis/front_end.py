"""The front end: resampling to one rate, the band-pass, the low band, and log-mel frames."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from lungwatch.kernels.arrays import FULL_SCALE, Int16s, Int32s
from lungwatch.kernels.band_pass import BandPass
from lungwatch.kernels.resampler import Resampler
from lungwatch.kernels.spectra import LogMel, MelLayout

# Raise this when the bits of the sound or its frames change: models and baselines depend on them.
VERSION = 1
RATE_HZ = 4000
PASS_BAND_HZ = (80, 1700)
MEL = MelLayout(RATE_HZ, frame=256, hop=40, bands=32, low_hz=80, high_hz=1500)
FRAMES_PER_S = RATE_HZ // MEL.hop
LOW_RATE_HZ = 500  # of the low band, which is flat to 200 Hz

_CLIPPING_LEVEL = FULL_SCALE * 98 // 100


@dataclass(frozen=True)
class CodingDoubt:
    """The calls that are so close that a file's coding could have turned them."""

    reason: str  # for refusing those
    normal_margin: float  # in log odds, under the threshold
    abnormal_margin: float  # and over it

    def covers(self, margin: float) -> bool:
        return -self.normal_margin < margin <= self.abnormal_margin


@dataclass(frozen=True, eq=False)
class Recording:
    """One channel, band-passed, at RATE_HZ."""

    sound: Int32s
    clipped_share: float = 0.0
    simulated: bool = False
    loss: str | None = None  # why it is refused, if the file's encoding lost the breath sound
    coding_doubt: CodingDoubt | None = None
    notes: tuple[str, ...] = ()  # what makes its report less sure
    # Heart sounds lie under the pass band. This is at LOW_RATE_HZ, and empty if it was not kept.
    low_band: Int32s = field(default_factory=lambda: np.empty(0, np.int32))

    @property
    def duration_s(self) -> float:
        return len(self.sound) / RATE_HZ


class SoundBuffer:
    """Holds a channel's filtered blocks in memory until the recording ends."""

    def __init__(self) -> None:
        self._blocks: list[Int32s] = []

    def append(self, block: Int32s) -> None:
        self._blocks.append(block)

    def whole(self) -> Int32s:
        return np.concatenate(self._blocks)


class Channel:
    """Collects one channel's samples, in blocks of any size, into a Recording."""

    def __init__(self, rate_hz: int, new_store: Callable[[], SoundBuffer] = SoundBuffer) -> None:
        self._resampler = Resampler(rate_hz, RATE_HZ)
        self._band_pass = BandPass(*PASS_BAND_HZ, RATE_HZ)
        self._decimator = Resampler(RATE_HZ, LOW_RATE_HZ)
        self._sound, self._low_band = new_store(), new_store()
        self._offset = self._count = self._clipped = 0

    def feed(self, samples: Int32s) -> None:
        if self._count == 0 and len(samples):
            # Starting from zero keeps an offset from ringing through the filters like a crackle.
            self._offset = int(samples[0])
        self._count += len(samples)
        self._clipped += int(np.count_nonzero(np.abs(samples) >= _CLIPPING_LEVEL))
        self._keep(self._resampler.feed(samples - self._offset))

    def finish(self, simulated: bool = False) -> Recording:
        self._keep(self._resampler.finish())
        self._low_band.append(self._decimator.finish())
        return Recording(
            self._sound.whole(),
            clipped_share=self._clipped / max(self._count, 1),
            simulated=simulated,
            low_band=self._low_band.whole(),
        )

    def _keep(self, resampled: Int32s) -> None:
        self._sound.append(self._band_pass.feed(resampled))
        self._low_band.append(self._decimator.feed(resampled))


def log_mel_frames(sound: Int32s) -> Int16s:
    """One frame for each whole or part hop, centred on that hop."""
    before = (MEL.frame - MEL.hop) // 2
    after = before + -len(sound) % MEL.hop
    return LogMel(MEL).feed(np.pad(sound, (before, after), mode="reflect"))


def frames_of(start_s: float, end_s: float, frame_count: int, per_s: int = FRAMES_PER_S) -> slice:
    """The frames of a span: at least one, and the nearest if the span lies outside them."""
    first = min(max(round(start_s * per_s), 0), frame_count - 1)
    return slice(first, min(max(round(end_s * per_s), first + 1), frame_count))
