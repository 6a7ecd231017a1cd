"""Refuses deep JSON and TOML before a parser recurses into it."""

import re

from lungwatch.errors import InputError
from lungwatch.limits import MAX_NESTING

_TOO_DEEP = f"nested too deeply: over {MAX_NESTING} levels"
_AS_SQUARE = bytes.maketrans(b"{}", b"[]")
_OTHER_BYTES = bytes(set(range(256)) - set(b'[]{}"'))
# An unclosed one runs to the end, so that nothing is scanned twice.
_TOML_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?|#[^\n]*'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[^.,=\n]*+){{{MAX_NESTING}}}")


def check_json_nesting(data: bytes) -> None:
    if b"\\" in data:
        data = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = data.translate(_AS_SQUARE, _OTHER_BYTES).replace(b'""', b"")
    brackets = b"".join(marks.split(b'"')[::2])
    brackets += b"]" * (2 * brackets.count(b"[") - len(brackets))
    # Each round takes away the innermost pairs.
    for _ in range(MAX_NESTING):
        brackets = brackets.replace(b"[]", b"")
    if b"[]" in brackets:
        raise InputError(_TOO_DEEP)


def check_toml_nesting(text: str) -> None:
    """A dotted key nests too, and tomllib takes memory by the square of its length."""
    bare = _TOML_TEXT_OR_COMMENT.sub("", text)
    check_json_nesting(bare.encode())
    if _LONG_KEY.search(bare):
        raise InputError(_TOO_DEEP)
