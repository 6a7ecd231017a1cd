"""Reading a user's text file, as editors and spreadsheets save it."""

import os
from dataclasses import dataclass
from pathlib import Path

from lungwatch.errors import InputError, printable

DEFAULT_CODE_PAGE = "windows-1252"
_UNICODE = ("utf_8", "utf_16", "utf_32")


class NotTextError(InputError):
    """The bytes are binary, or text in another code page."""


@dataclass(frozen=True)
class Decoded:
    text: str  # its lines end in \n
    is_unicode: bool  # if not, only a person can tell whether the code page was the right one


def read_first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(256)


def read_capped(path: Path, max_bytes: int) -> bytes:
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        data = b""
        if size <= max_bytes:
            # A read allocates all that it asks for, so ask for the size. A pipe's is 0.
            data = file.read((size or max_bytes) + 1)
    if max(size, len(data)) > max_bytes:
        raise InputError(f"too large: over {max_bytes >> 20} MB")
    return data


def decode_text(data: bytes) -> str:
    return decode(data).text


def decode(data: bytes, code_page: str = DEFAULT_CODE_PAGE, padding: str = "") -> Decoded:
    """Decodes Unicode, or else the code page. Characters in `padding` are dropped from the end."""
    from charset_normalizer import from_bytes  # slow to import, and sound needs none of it

    # With no sample to score, the first encoding that fits is taken. By default the library
    # refuses some short lists of names as noise, and reads some UTF-8 as the code page.
    match = from_bytes(
        data,
        cp_isolation=[*_UNICODE, code_page],
        steps=1,
        chunk_size=0,
        preemptive_behaviour=False,
    ).best()
    if match is None or "\0" in str(match).rstrip(padding):
        raise NotTextError(
            f"not a text file in UTF-8, UTF-16 with a byte order mark, or {code_page}"
        )
    text, is_unicode = str(match), match.encoding in _UNICODE
    del match  # it would keep a second copy of a long log
    text = text.rstrip(padding)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text or text.isspace():
        raise InputError("the file is empty")
    return Decoded(text, is_unicode)


def check_code_page(name: str) -> None:
    """Refuses a name that `decode` would silently ignore."""
    from charset_normalizer.utils import iana_name

    try:
        iana_name(name)
    except ValueError:
        raise InputError(
            f"unknown encoding '{printable(name[:40])}'; "
            "name one such as windows-1252, windows-1250 or macintosh"
        ) from None
