"""Configuration files: versioned TOML, in which an unknown key is an error."""

import os
import tomllib
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from lungwatch.errors import InputError, naming, printable
from lungwatch.files.documents import check_version
from lungwatch.files.nesting import check_toml_nesting
from lungwatch.files.settings_errors import explain, explain_syntax
from lungwatch.files.text import decode_text, read_capped
from lungwatch.limits import MAX_DOCUMENT_BYTES

FORMAT = 1


class Settings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    pass


_Kind = TypeVar("_Kind", bound=Settings)


def read_settings(path: Path, kind: type[_Kind]) -> _Kind:
    """Paths in the file are relative to its folder."""

    def locate(_: type, value: object) -> Path:
        if not isinstance(value, str) or "\0" in value:
            raise TypeError("Expected a path")
        return path.absolute().parent / os.path.expanduser(value)  # noqa: PTH111, it never raises

    with naming(path):
        table = _table_in(decode_text(read_capped(path, MAX_DOCUMENT_BYTES)))
        version = table.pop("format", None)
        if not isinstance(version, int):
            raise InputError(f"not a Lungwatch configuration (expected format = {FORMAT})")
        check_version("configuration", version, FORMAT)
        try:
            return msgspec.convert(table, kind, strict=False, dec_hook=locate)
        except msgspec.ValidationError as error:
            raise InputError(printable(explain(error, table, kind))) from None


def _table_in(text: str) -> dict[str, Any]:
    check_toml_nesting(text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not TOML: {explain_syntax(error, text)}") from None
    except ValueError:
        raise InputError("not TOML: a number has thousands of digits") from None
