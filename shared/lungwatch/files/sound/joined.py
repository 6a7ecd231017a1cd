"""Splitting coded files that were joined end to end.

FFmpeg takes the tags between MP3 files for damage, stops where an Ogg chain changes its rate, and
reads only the first of several MP4 or WMA files.
"""

import re
from collections.abc import Iterator
from itertools import islice, pairwise

from lungwatch.errors import InputError
from lungwatch.files.sound.mp4 import file_starts
from lungwatch.files.sound.signatures import ASF_START, ID3_TAG, MPEG_SYNC, after_id3_tags
from lungwatch.files.sound.view import FileView
from lungwatch.limits import MAX_SOUND_PARTS

_FIRST_OGG_PAGE = re.compile(rb"OggS\x00\x02")
# An MP3 encoder states the length in a first frame, between whose header and this are only zeros.
_LENGTH_TAGS = (re.compile(rb"Xing\x00\x00\x00"), re.compile(rb"Info\x00\x00\x00"))
_BEFORE_LENGTH_TAG = re.compile(MPEG_SYNC.pattern + rb"..(?:..)?\x00{7,32}\Z", re.DOTALL)
_BEFORE_LENGTH_TAG_BYTES = 38
_OWN_HEADERS_BYTES = 2048  # a mark so soon after a part's start is that part's own


def parts_of(file: FileView, format_name: str) -> list[FileView]:
    """`format_name` is FFmpeg's."""
    if format_name == "ogg":
        marks = _offsets_of(_FIRST_OGG_PAGE, file)
    elif format_name == "asf":
        marks = _offsets_of(ASF_START, file)
    elif format_name == "mov":
        marks = file_starts(file)
    elif format_name in ("mp3", "aac"):
        marks = sorted([*_offsets_of(ID3_TAG, file), *_length_frames(file)])
    else:
        return [file]
    starts, sound_start = [0], after_id3_tags(file)
    for mark in marks:
        if mark >= sound_start + _OWN_HEADERS_BYTES:
            starts.append(mark)
            sound_start = after_id3_tags(file, mark)
    if len(starts) > MAX_SOUND_PARTS:
        raise too_many_parts()
    parts = [file.part(start, end) for start, end in pairwise([*starts, file.size])]
    # Tags may follow the sound, too.
    if len(parts) > 1 and file.size - sound_start < _OWN_HEADERS_BYTES and sound_start > starts[-1]:
        parts.pop()
    return parts


def too_many_parts() -> InputError:
    return InputError(f"it is joined from over {MAX_SOUND_PARTS:,} parts")


def _length_frames(file: FileView) -> Iterator[int]:
    for tag in _LENGTH_TAGS:
        for at in _offsets_of(tag, file):
            first = max(at - _BEFORE_LENGTH_TAG_BYTES, 0)
            if header := _BEFORE_LENGTH_TAG.search(file.bytes_at(first, at - first)):
                yield first + header.start()


def _offsets_of(mark: re.Pattern[bytes], file: FileView) -> list[int]:
    offsets = list(islice(file.offsets_of(mark), MAX_SOUND_PARTS + 1))
    if len(offsets) > MAX_SOUND_PARTS:
        raise too_many_parts()
    return offsets
