"""Versioned JSON: the envelope of every file and message that Lungwatch writes."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Generic, TypeVar

import msgspec

from lungwatch.errors import InputError, naming, printable
from lungwatch.files.durable import write_durably
from lungwatch.files.nesting import check_json_nesting
from lungwatch.files.text import decode_text, read_capped
from lungwatch.limits import MAX_DOCUMENT_BYTES

_Content = TypeVar("_Content")
_LONGEST_DETAIL = 200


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

    def encode(self, value: _Content) -> bytes:
        fields = {"kind": self.kind, "format": self.version, **msgspec.to_builtins(value)}
        return msgspec.json.encode(fields)

    def decode(self, data: bytes) -> _Content:
        if len(data) > MAX_DOCUMENT_BYTES:
            raise InputError(f"too large: over {MAX_DOCUMENT_BYTES >> 20} MB")
        if data.startswith(self._opening):
            # As we wrote it. The long way round says what is wrong.
            with suppress(ValueError):
                check_json_nesting(data)
                return self._decoder.decode(data)
        text = decode_text(data)
        check_json_nesting(text.encode())
        envelope = _parse(text, _Envelope, f"not a Lungwatch {self.kind}")
        if envelope.kind != self.kind:
            raise InputError(f"expected a {self.kind}, got a {printable(envelope.kind[:40])}")
        check_version(self.kind, envelope.format, self.version)
        return _parse(text, self.content, f"damaged {self.kind}")

    @cached_property
    def _opening(self) -> bytes:
        return msgspec.json.encode(_Envelope(self.kind, self.version))[:-1] + b","

    @cached_property
    def _decoder(self) -> msgspec.json.Decoder[_Content]:
        return msgspec.json.Decoder(self.content)

    def read(self, path: Path) -> _Content:
        with naming(path):
            return self.decode(read_capped(path, MAX_DOCUMENT_BYTES))

    def write(self, path: Path, value: _Content) -> None:
        data = self.encode(value) + b"\n"
        with naming(path):
            if len(data) > MAX_DOCUMENT_BYTES:
                raise InputError(f"the {self.kind} would be over {MAX_DOCUMENT_BYTES >> 20} MB")
            write_durably(path, data)


def check_version(kind: str, found: int, supported: int) -> None:
    if found != supported:
        advice = "; upgrade Lungwatch" if found > supported else ""
        raise InputError(f"{kind} of format {found}, this release reads {supported}{advice}")


def _parse(text: str, content: type[_Content], failure: str) -> _Content:
    try:
        return msgspec.json.decode(text, type=content)
    except msgspec.DecodeError as error:
        raise InputError(f"{failure} ({printable(str(error)[:_LONGEST_DETAIL])})") from None
