"""libsndfile reads an Ogg file that was cut off as if it were whole."""

import io
from typing import BinaryIO

from lungwatch.errors import InputError

_MARK = b"OggS"
_HEAD_BYTES = 27  # the last of them counts the segment sizes that follow
_LONGEST_PAGE_BYTES = _HEAD_BYTES + 255 + 255 * 255


def check_last_page(file: BinaryIO) -> None:
    """A recorder that was never closed stops between pages, and a broken copy inside one."""
    file.seek(0)
    if file.read(len(_MARK)) == _MARK:
        file.seek(max(file.seek(0, io.SEEK_END) - _LONGEST_PAGE_BYTES, 0))
        page = _MARK + file.read().rpartition(_MARK)[2]
        body = _HEAD_BYTES + sum(page[_HEAD_BYTES - 1 : _HEAD_BYTES])
        if len(page) < body + sum(page[_HEAD_BYTES:body]):
            raise InputError("truncated: it ends inside an Ogg page")
    file.seek(0)
