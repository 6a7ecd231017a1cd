"""The recordings that a folder on the command line stands for."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from lungwatch._errors import InputError, naming
from lungwatch._recordings.sound import is_named_as_sound

# What Windows, macOS and Synology keep deleted files and previews in.
_NOT_THE_USERS = ("$RECYCLE.BIN", "System Volume Information", "__MACOSX", "@eaDir", "lost+found")


def with_folders_opened(names: Sequence[str]) -> list[str | InputError]:
    """At any depth, by name. A folder that gives nothing becomes its refusal."""
    found: list[str | InputError] = []
    for name in names:
        if not Path(name).is_dir():
            found.append(name)
        elif inside := list(_recordings_in(name)):
            found += inside
        else:
            found.append(_refusal(name, InputError("the folder holds no recordings")))
    return found


def _recordings_in(top: str) -> Iterator[str | InputError]:
    errors: list[OSError] = []
    for folder, folders, files in os.walk(top, onerror=errors.append):
        folders[:] = sorted(x for x in folders if not x.startswith(".") and x not in _NOT_THE_USERS)
        paths = (Path(folder, each) for each in sorted(files))
        yield from (str(path) for path in paths if is_named_as_sound(path))
    yield from (_refusal(each.filename, each) for each in errors)


def _refusal(name: str, error: Exception) -> InputError:
    try:
        with naming(name):
            raise error
    except InputError as refusal:
        return refusal
