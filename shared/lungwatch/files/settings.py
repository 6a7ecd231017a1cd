"""Configuration files: versioned TOML, in which an unknown key is an error."""

import os
import re
import tomllib
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from lungwatch.errors import InputError, naming, printable
from lungwatch.files.documents import check_version
from lungwatch.files.settings_errors import describe_fault, describe_syntax_error
from lungwatch.files.text import decode_text, read_capped
from lungwatch.limits import MAX_DOCUMENT_BYTES, MAX_NESTING

FORMAT = 1

_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]++|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_LONG_DOTTED_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY_PART}\.){{{MAX_NESTING}}}", re.MULTILINE)


class Settings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    pass


_SettingsType = TypeVar("_SettingsType", bound=Settings)


def read_settings(path: Path, kind: type[_SettingsType]) -> _SettingsType:
    """Paths in the file are relative to its folder."""
    with naming(path):
        table = parse_toml(decode_text(read_capped(path, MAX_DOCUMENT_BYTES)))
        version = table.pop("format", None)
        if not isinstance(version, int):
            raise InputError(f"not a Lungwatch configuration (expected format = {FORMAT})")
        check_version("configuration", version, FORMAT)
        return convert_settings(table, kind, path.absolute().parent)


def convert_settings(
    table: dict[str, Any], kind: type[_SettingsType], folder: Path = Path()
) -> _SettingsType:
    """Refuses a wrong key or value by name. Paths are taken as relative to `folder`."""

    def to_path(_: type, value: object) -> Path:
        if not isinstance(value, str) or "\0" in value:
            raise TypeError("expected a path")
        return folder / os.path.expanduser(value)  # noqa: PTH111, it never raises

    convert = partial(msgspec.convert, strict=False, dec_hook=to_path)
    try:
        settings: _SettingsType = convert(table, kind)
    except msgspec.ValidationError as error:
        raise InputError(printable(describe_fault(table, kind, convert) or error)) from None
    return settings


def parse_toml(text: str) -> dict[str, Any]:
    # tomllib has no limit on a dotted key, whose cost grows with the square of its length.
    if _LONG_DOTTED_KEY.search(text):
        raise InputError(f"nested too deeply: a dotted key has over {MAX_NESTING} parts")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not TOML: {describe_syntax_error(error, text)}") from None
    except ValueError:
        raise InputError("not TOML: a number has thousands of digits") from None
