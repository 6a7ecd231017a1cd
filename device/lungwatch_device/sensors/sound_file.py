"""A sound file played in real time, in place of a microphone. It repeats when it ends."""

from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic

import numpy as np

from lungwatch import limits
from lungwatch.errors import InputError, naming
from lungwatch.files.sound.reader import opened_sound
from lungwatch_device.sensors.interface import Block, SensorError

_BLOCKS_PER_S = 20
_MOST_CHANNELS = 2


class SoundFile:
    def __init__(self, path: Path) -> None:
        self._path = path

    def __str__(self) -> str:
        return "a sound file"

    def start(self) -> None:
        self._blocks = self._play()
        self._next, self._began_s = next(self._blocks), monotonic()

    def read(self) -> list[Block]:
        blocks, played_s = [], monotonic() - self._began_s
        while self._next.first + len(self._next.samples) <= played_s * self._next.rate_hz:
            blocks.append(self._next)
            self._next = next(self._blocks)
        return blocks

    def stop(self) -> None:
        self._blocks.close()

    def _play(self) -> Generator[Block, None, None]:
        first, began_s = 0, monotonic()
        with _as_a_sensors_fault(), naming(self._path), opened_sound(self._path) as sound:
            rate_hz, is_simulated = sound.rate_hz, sound.is_simulated
            if sound.lossy_coding or not limits.MIN_RATE_HZ <= rate_hz <= limits.MAX_ODD_RATE_HZ:
                lowest, highest = limits.MIN_RATE_HZ, limits.MAX_ODD_RATE_HZ
                raise InputError(f"expected WAV or FLAC at {lowest} to {highest} Hz")
            while True:
                for block in sound.blocks(rate_hz // _BLOCKS_PER_S):
                    samples = np.nan_to_num(block[:, :_MOST_CHANNELS]).clip(-1, 1)
                    arrived_s = began_s + (first + len(samples)) / rate_hz
                    yield Block(
                        "sound", samples, rate_hz, first, arrived_s, is_simulated=is_simulated
                    )
                    first += len(samples)
                if not first:
                    raise InputError("it has a header and no sound")


@contextmanager
def _as_a_sensors_fault() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise SensorError(str(error), "mend the file that `source.sound.path` names") from None
