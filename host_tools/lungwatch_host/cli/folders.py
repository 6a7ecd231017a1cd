"""The recordings that a folder on the command line stands for."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from lungwatch.errors import InputError, naming
from lungwatch.files.sound.reader import is_named_as_sound, is_named_as_unread_sound

# What Windows, macOS and Synology keep deleted files and previews in.
_NOT_THE_USERS = ("$RECYCLE.BIN", "System Volume Information", "__MACOSX", "@eaDir", "lost+found")


def with_folders_opened(names: Sequence[str]) -> list[str]:
    """At any depth, by name. A folder that gives nothing stays, for `check_is_no_folder`."""
    # Unlike Path's, this isdir takes a name that cannot be looked up for a file's.
    return [
        each
        for name in names
        for each in (os.path.isdir(name) and list(_recordings_in(name))) or [name]  # noqa: PTH112
    ]


def check_is_no_folder(name: str) -> None:
    with naming(name):
        if (path := Path(name)).is_dir():
            next(path.iterdir(), None)  # raises if it cannot be read
            raise InputError("the folder holds no recordings")


def _recordings_in(top: str) -> Iterator[str]:
    errors: list[OSError] = []
    seen = set()
    for folder, folders, files in os.walk(top, onerror=errors.append, followlinks=True):
        if (real := os.path.realpath(folder)) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(x for x in folders if not x.startswith(".") and x not in _NOT_THE_USERS)
        paths = (Path(folder, each) for each in sorted(files))
        yield from (
            str(path) for path in paths if is_named_as_sound(path) or is_named_as_unread_sound(path)
        )
    yield from (each.filename for each in errors)
