"""Versioned JSON in UTF-8: the envelope of every file and message that Lungwatch writes."""

from array import array
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import Generic, TypeVar

import msgspec

from lungwatch.errors import InputError, naming, printable
from lungwatch.files.durable import write_durably
from lungwatch.files.text import decode_text, read_capped
from lungwatch.limits import MAX_DOCUMENT_BYTES, MAX_NESTING

_Content = TypeVar("_Content")
_MAX_DETAIL_CHARACTERS = 200
_BRACKETS_TO_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")  # +1 and -1, as signed bytes
_ALL_BUT_BRACKETS_AND_QUOTES = bytes(set(range(256)) - set(b'[]{}"'))


@dataclass(frozen=True)
class _Envelope:
    kind: str
    format: int


@dataclass(frozen=True)
class Format(Generic[_Content]):
    """Unknown keys are ignored, so adding an optional field needs no new version."""

    kind: str
    version: int
    content: type[_Content]
    # People open such a file in an editor, which may save it in another encoding.
    is_user_edited: bool = False
    oldest_version: int | None = None  # if `content` also fits earlier ones

    def encode(self, value: _Content) -> bytes:
        fields = {"kind": self.kind, "format": self.version, **msgspec.to_builtins(value)}
        return msgspec.json.encode(fields)

    def decode(self, data: bytes) -> _Content:
        if len(data) > MAX_DOCUMENT_BYTES:
            raise InputError(f"too large: over {MAX_DOCUMENT_BYTES >> 20} MB")
        try:
            text = data.decode().removeprefix("\N{BYTE ORDER MARK}")
        except UnicodeDecodeError:
            raise InputError("not a text file in UTF-8") from None
        _check_nesting(data)
        if data.startswith(self._header):
            # The kind and version are right, so one parse will do unless the content is damaged.
            with suppress(msgspec.DecodeError):
                return self._decoder.decode(text)
        if not text.strip():
            raise InputError("the file is empty")
        envelope = _parse(text, _Envelope, f"not a Lungwatch {self.kind}")
        if envelope.kind != self.kind:
            raise InputError(f"expected a {self.kind}, got a {printable(envelope.kind[:40])}")
        if not (self.oldest_version or self.version) <= envelope.format < self.version:
            check_version(self.kind, envelope.format, self.version)
        return _parse(text, self.content, f"damaged {self.kind}")

    @cached_property
    def _header(self) -> bytes:
        return msgspec.json.encode(_Envelope(self.kind, self.version))[:-1] + b","

    @cached_property
    def _decoder(self) -> msgspec.json.Decoder[_Content]:
        return msgspec.json.Decoder(self.content)

    def read(self, path: Path) -> _Content:
        with naming(path):
            data = read_capped(path, MAX_DOCUMENT_BYTES)
            if self.is_user_edited:
                data = decode_text(data).encode()
            return self.decode(data)

    def write(self, path: Path, value: _Content, mode: int = 0o666) -> None:
        data = self.encode(value) + b"\n"
        with naming(path):
            if len(data) > MAX_DOCUMENT_BYTES:
                raise InputError(f"the {self.kind} would be over {MAX_DOCUMENT_BYTES >> 20} MB")
            write_durably(path, data, mode)


def check_version(kind: str, found: int, supported: int) -> None:
    if found != supported:
        advice = "; upgrade Lungwatch" if found > supported else ""
        raise InputError(f"{kind} of format {found}, this release reads {supported}{advice}")


def _check_nesting(data: bytes) -> None:
    """Counts the levels without parsing.

    The parser's own limit depends on the caller's stack. By that alone, a reading could be
    stored by the worker, and then be too deep for the dashboard to open.
    """
    if b"\\" in data:
        data = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = data.translate(_BRACKETS_TO_STEPS, _ALL_BUT_BRACKETS_AND_QUOTES).replace(b'""', b"")
    outside_strings = b"".join(marks.split(b'"')[::2])
    if max(accumulate(array("b", outside_strings)), default=0) > MAX_NESTING:
        raise InputError(f"nested too deeply: over {MAX_NESTING} levels")


def _parse(text: str, content: type[_Content], failure: str) -> _Content:
    try:
        return msgspec.json.decode(text, type=content)
    except msgspec.DecodeError as error:
        raise InputError(f"{failure} ({printable(str(error)[:_MAX_DETAIL_CHARACTERS])})") from None
