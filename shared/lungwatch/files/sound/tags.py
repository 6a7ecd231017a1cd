"""What a sound file's metadata says of when it was made. No sound is decoded."""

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
_OPTIONS = {
    # No playlist, which would have FFmpeg open other files or addresses.
    "format_whitelist": "wav,w64,aiff,caf,flac,ogg,mp3,aac,mov,matroska,asf",
    "protocol_whitelist": "none",
    "codec_whitelist": "none",
    "probesize": "65536",
}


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

    check_packet_tables(FileView(file.fileno(), 0, os.fstat(file.fileno()).st_size))
    try:
        with av.open(file, "r", container_options=_OPTIONS, metadata_errors="replace") as container:
            owners = (*container.streams.audio[:1], container)  # Ogg keeps its tags in the stream
            tags = {key.lower(): text for each in owners for key, text in each.metadata.items()}  # type: ignore[attr-defined]
            duration_s = (container.duration or 0) / av.time_base
    except av.FFmpegError:
        return Tags()
    if "date" in tags and 0 < len(tags.get("creation_time", "")) <= len("07:15:00"):
        # Broadcast Wave has one field for the day and one for the time.
        tags["date"] += f" {tags.pop('creation_time')}"
    return Tags(tuple(tags[key] for key in _DATE_KEYS if key in tags), duration_s)
