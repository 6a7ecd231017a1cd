"""Checks of what a program passes to the public functions."""

import io
import math
import os
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from lungwatch.errors import InputError, printable

PathLike = str | os.PathLike[str]

_MOST_QUOTED = 40
_LARGEST = 1e300


def described(value: object) -> str:
    """What was given, in a few words that fit one line whatever it holds."""
    if isinstance(value, Real) and abs(value) > _LARGEST and abs(value) != math.inf:  # type: ignore[operator]
        return "a vast number"
    if value is None or isinstance(value, Real):
        return str(value)[:_MOST_QUOTED]
    if isinstance(value, str | os.PathLike):
        return f"'{printable(str(value)[:_MOST_QUOTED])}'"
    if isinstance(value, bytes | bytearray | memoryview):
        return "bytes"
    if _is_open_file(value):
        return "an open file"
    if is_data_frame(value):
        return "a data frame"
    name = "array" if hasattr(value, "__array__") else type(value).__name__
    return f"{'an' if name[0].lower() in 'aeiou' else 'a'} {name}"


def wrong(name: str, expected: str, value: object) -> InputError:
    return InputError(f"{name} must be {expected}, got {described(value)}")


def as_number(value: object) -> float:
    """NaN for whatever is not a finite real number, so that it fails every test of range."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return math.nan
    try:
        return float(value) if math.isfinite(value) else math.nan
    except OverflowError:
        return math.nan


def check_flag(value: object, name: str) -> None:
    is_numpy_bool = getattr(value, "dtype", None) == "bool" and getattr(value, "ndim", 1) == 0
    if not (is_numpy_bool or (isinstance(value, Real) and value in (0, 1))):
        raise wrong(name, "True or False", value)


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def path_of(value: object, name: str, expected: str = "a file's path") -> Path:
    if not isinstance(value, str | os.PathLike):
        raise wrong(name, expected, value)
    if not isinstance(text := os.fspath(value), str):
        raise wrong(name, expected, text)
    try:
        is_possible = b"\0" not in os.fsencode(text)
    except UnicodeEncodeError:
        is_possible = False
    if not (text and is_possible):
        raise InputError(f"{name} must be {expected}, and no file can be named {described(text)}")
    return Path(text)


def is_collection(value: object) -> bool:
    """Whether it is a list or the like. Text, a dict and an open file can be iterated too."""
    if isinstance(value, str | bytes | bytearray | memoryview | Mapping) or _is_open_file(value):
        return False
    if is_data_frame(value):
        return False  # it would give its headings
    return isinstance(value, Iterable) and getattr(value, "ndim", 1) != 0


def is_data_frame(value: object) -> bool:
    return hasattr(value, "columns") and hasattr(value, "__array__")


def list_of(values: Any, name: str, expected: str) -> list[Any]:
    if not is_collection(values):
        raise wrong(name, expected, values)
    return list(values)


def _is_open_file(value: object) -> bool:
    return isinstance(value, io.IOBase) or hasattr(value, "read")
