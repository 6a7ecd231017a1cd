"""Text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path

from lungwatch._errors import InputError


def read_capped(path: Path, max_bytes: int) -> bytes:
    with path.open("rb") as file:
        data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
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
