"""Text files as editors and spreadsheets save them."""

import codecs
import os
from pathlib import Path

from lungwatch.errors import InputError


def opening_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(256)


def read_capped(path: Path, max_bytes: int) -> bytes:
    with path.open("rb") as file:
        # A read takes all the memory that it asks for. A pipe states no size.
        size = os.fstat(file.fileno()).st_size
        data = b"" if size > max_bytes else file.read(size + 1 if size else max_bytes + 1)
    if max(size, len(data)) > max_bytes:
        raise InputError(f"too large: over {max_bytes >> 20} MB")
    return data


def decode_text(data: bytes) -> str:
    """UTF-8, UTF-16 with its mark, or else Windows' Western code page. Lines end in \\n."""
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ("utf-16",) if is_wide else ("utf-8-sig", "cp1252"):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if not text.strip():
            raise InputError("the file is empty")
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError("not a text file")
