"""What a sound file's metadata says of when it was made."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import soundfile

from lungwatch.files.sound.mp4 import check_packet_tables
from lungwatch.files.sound.view import FileView

# As FFmpeg names them. The last is when the container was written, which may be at an export.
_DATE_KEYS = ("com.apple.quicktime.creationdate", "recorded date", "date", "creation_time")


@dataclass(frozen=True)
class Tags:
    dates: tuple[str, ...] = ()  # as they are written, the most telling first
    duration_s: float = 0


def read_tags(path: Path) -> Tags:
    """Empty for a file that cannot be read: whoever reads its sound will say why."""
    with suppress(OSError, ValueError, soundfile.SoundFileError):
        if path.is_file():
            with path.open("rb") as file:
                try:
                    return _through_ffmpeg(file)
                except ModuleNotFoundError:
                    with soundfile.SoundFile(file) as sound:
                        return Tags((sound.date,), sound.frames / sound.samplerate)
    return Tags()


def _through_ffmpeg(file: BinaryIO) -> Tags:
    import av

    from lungwatch.files.sound.packets import opened_track

    view = FileView(file.fileno(), 0, os.fstat(file.fileno()).st_size)
    check_packet_tables(view)
    try:
        with opened_track(view) as track:
            # Ogg keeps its tags in the stream.
            both = track.stream.metadata | track.container.metadata
            tags = {key.lower(): text for key, text in both.items()}
            duration_s = (track.container.duration or 0) / av.time_base
    except av.FFmpegError:
        return Tags()
    if "date" in tags and 0 < len(tags.get("creation_time", "")) <= len("07:15:00"):
        # Broadcast Wave has one field for the day and one for the time.
        tags["date"] += f" {tags.pop('creation_time')}"
    return Tags(tuple(tags[key] for key in _DATE_KEYS if key in tags), duration_s)
