"""Checks of what a program passes to the public functions."""

import os
from pathlib import Path

from lungwatch.errors import InputError

PathLike = str | os.PathLike[str]


def path_of(value: object, name: str) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be a file's path, got {type(value).__name__}")
    return Path(value)
