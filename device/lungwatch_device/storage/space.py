"""Room for readings on a disk that is filling."""

import logging
import os
import shutil
from contextlib import suppress
from pathlib import Path

from lungwatch_device.storage.audio import AudioFolder
from lungwatch_device.storage.features import FeatureFolder

_log = logging.getLogger(__name__)

LEAST_FREE_BYTES = 16 << 20
_RESERVE_BYTES = 4 << 20
_MOST_AUDIO_BYTES = 256 << 20  # so that updates still find room


class DiskSpace:
    """A reserve file is held, for when another program takes the last byte."""

    def __init__(self, folder: Path, audio: AudioFolder, features: FeatureFolder) -> None:
        self._folder, self._reserve, self._audio = folder, folder / "reserve", audio
        self._features = features
        self.audio_dropped = 0

    @property
    def free_bytes(self) -> int | None:
        try:
            return shutil.disk_usage(self._folder).free
        except OSError:
            return None

    @property
    def is_low(self) -> bool:
        return (self.free_bytes or 0) < LEAST_FREE_BYTES

    @property
    def is_critical(self) -> bool:
        return (self.free_bytes or 0) < _RESERVE_BYTES

    def make_room(self) -> None:
        while self.is_low or self._audio.total_bytes > _MOST_AUDIO_BYTES:
            if not self._drop_audio():
                break
        while self.is_low:
            if not self._features.drop_spare():
                break
        if (self.free_bytes or 0) > LEAST_FREE_BYTES + _RESERVE_BYTES:
            with suppress(OSError), self._reserve.open("ab") as file:
                if file.tell() < _RESERVE_BYTES:
                    file.write(os.urandom(_RESERVE_BYTES))  # zeros may take no room

    def free_something(self) -> bool:
        """Deletes one sound, or spare features, or the reserve. False once nothing is left."""
        if self._drop_audio() or self._features.drop_spare():
            return True
        try:
            self._reserve.unlink()
        except OSError:
            return False
        return True

    def count_dropped_audio(self) -> None:
        self.audio_dropped += 1
        _log.warning("There is no room: dropped a recording's audio, and kept its reading")

    def _drop_audio(self) -> bool:
        if not len(self._audio):
            return False
        self._audio.drop_oldest()
        self.count_dropped_audio()
        return True
