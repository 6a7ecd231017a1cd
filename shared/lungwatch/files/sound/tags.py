"""What a sound file's metadata says of when it was made."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from lungwatch.errors import InputError
from lungwatch.files.sound.libsndfile import PlainSound
from lungwatch.files.sound.reader import coded_sound, opened_sound
from lungwatch.limits import MAX_DURATION_S

# As FFmpeg names them. The last is when the container was written, which may be at an export.
_DATE_KEYS = ("com.apple.quicktime.creationdate", "recorded date", "date", "creation_time")


@dataclass(frozen=True)
class Tags:
    dates: tuple[str, ...] = ()  # as they are written, the most telling first
    duration_s: float = 0


def read_tags(path: Path) -> Tags:
    """Empty for a file that cannot be read: whoever reads its sound will say why."""
    with suppress(OSError, InputError):
        if path.is_file():
            with opened_sound(path) as sound:
                tags = dict(sound.tags)
                if isinstance(sound, PlainSound):
                    with suppress(InputError):  # FFmpeg knows more of them, if it is installed
                        tags = dict(coded_sound(sound.file).tags)
                frames = sound.count_frames(MAX_DURATION_S * sound.rate_hz)
                return Tags(_dates_in(tags), frames / sound.rate_hz)
    return Tags()


def _dates_in(tags: dict[str, str]) -> tuple[str, ...]:
    if "date" in tags and 0 < len(tags.get("creation_time", "")) <= len("07:15:00"):
        # Broadcast Wave has one field for the day and one for the time.
        tags["date"] += f" {tags.pop('creation_time')}"
    return tuple(tags[key] for key in _DATE_KEYS if tags.get(key))
