"""Checks of what a program passes to the host's public functions."""

from collections.abc import Iterable
from numbers import Integral
from pathlib import Path

from lungwatch.api.arguments import path_of
from lungwatch.errors import InputError


def optional_path(value: object, name: str) -> Path | None:
    return None if value is None else path_of(value, name)


def optional_count(value: object, name: str, least: int) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number from {least}, got {value!r:.40}")
    return int(value)


def check_flag(value: object, name: str) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be True or False, got {value!r:.40}")


def names_of(value: object, name: str) -> tuple[str, ...]:
    """One name, or several."""
    names = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    if not all(isinstance(each, str) for each in names):
        raise InputError(f"{name} takes names, got {value!r:.40}")
    return tuple(map(str, names))
