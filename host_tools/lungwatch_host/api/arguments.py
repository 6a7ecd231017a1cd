"""Checks of what a program passes to the host's public functions."""

from numbers import Integral
from pathlib import Path

from lungwatch.arguments import list_of, path_of, wrong


def optional_path(value: object, name: str) -> Path | None:
    return None if value is None else path_of(value, name)


def optional_count(value: object, name: str, least: int) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise wrong(name, f"a whole number from {least}", value)
    return int(value)


def names_of(value: object, name: str) -> tuple[str, ...]:
    """One name, or several."""
    names = [value] if isinstance(value, str) else list_of(value, name, "names")
    if not all(isinstance(each, str) for each in names):
        raise wrong(name, "names", value)
    return tuple(names)
