"""A check on MP4 and its kin before FFmpeg opens them.

It sets aside 40 bytes for each packet that a table promises, and a few kilobytes can promise
a hundred million.
"""

import re
from collections.abc import Iterator

from lungwatch.errors import InputError
from lungwatch.files.sound.view import FileView

_FIRST_BOXES = (b"ftyp", b"moov", b"mdat", b"wide")
_TABLE = re.compile(rb"(?:stsz|stz2|trun)[\x00\x01]\x00|cmov\x00\x00\x00\x0cdcom")
_COUNT_AT = {b"stsz": 12, b"stz2": 12, b"trun": 8}
# Old QuickTime files count each sample, and ADPCM has two to a byte.
_PACKETS_OF_ANY_FILE, _PACKETS_PER_BYTE = 1_000_000, 2
_MOST_BOXES = 200_000  # beyond them, the rest of the file is searched whole


def is_mp4(file: FileView) -> bool:
    return file.bytes_at(4, 4) in _FIRST_BOXES


def check_packet_tables(file: FileView) -> None:
    left = _PACKETS_OF_ANY_FILE + _PACKETS_PER_BYTE * file.size
    boxes = _boxes(file) if is_mp4(file) else ()
    for box in (file.part(start, end) for start, kind, end in boxes if kind != b"mdat"):
        for at in box.offsets_of(_TABLE):
            name = box.bytes_at(at, 4)
            if name not in _COUNT_AT:
                raise InputError("its index is compressed, which is not read; save it again")
            left -= int.from_bytes(box.bytes_at(at + _COUNT_AT[name], 4))
            if left < 0:
                raise InputError("damaged: its index promises far more than the file can hold")


def file_starts(file: FileView) -> list[int]:
    """More than one, if files were joined end to end."""
    return [at for at, name, _ in _boxes(file) if name == b"ftyp"]


def _boxes(file: FileView) -> Iterator[tuple[int, bytes, int]]:
    """The start, name and end of each. Whatever is left comes last, with no name."""
    at = 0
    for _ in range(_MOST_BOXES):
        header = file.bytes_at(at, 16)
        size = int.from_bytes(header[:4])
        size = int.from_bytes(header[8:]) if size == 1 else size
        if not 8 <= size <= file.size - at:
            break
        yield at, header[4:8], at + size
        at += size
    yield at, b"", file.size
