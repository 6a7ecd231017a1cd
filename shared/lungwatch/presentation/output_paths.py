"""Checking where a result will go, before the long work that makes it."""

from pathlib import Path

from lungwatch.errors import InputError, naming


def check_can_be_saved(path: Path) -> None:
    with naming(path):
        if not path.parent.is_dir():
            raise InputError("its folder does not exist")
        if path.is_dir():
            raise InputError("it is a folder")


def numbered_in_batch(path: Path, number: int, count: int) -> Path:
    return path if count == 1 else path.with_stem(f"{path.stem}-{number}")
