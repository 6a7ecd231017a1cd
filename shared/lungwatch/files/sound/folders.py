"""Finding the sound files in a folder."""

import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from lungwatch.errors import InputError, naming
from lungwatch.files.sound.reader import is_named_as_sound

# These are listed too, so that each is refused by name instead of being passed over.
_UNREADABLE_SUFFIXES = (".m4a", ".aac", ".wma", ".amr")
# Where Windows, macOS, Synology and Linux keep deleted files and previews.
_SYSTEM_FOLDERS = ("$RECYCLE.BIN", "System Volume Information", "__MACOSX", "@eaDir", "lost+found")


def is_named_as_any_sound(path: Path) -> bool:
    """Whether it is sound, in a format that is read or in one that is not."""
    return is_named_as_sound(path) or path.suffix.lower() in _UNREADABLE_SUFFIXES


def walk_files(top: Path, on_error: Callable[[OSError], None]) -> Iterator[Path]:
    """The files that are not hidden, at any depth, in the order of their names."""
    # Large sets are often linked in. A link that leads back is followed once.
    visited = set()
    for parent, folders, names in os.walk(top, onerror=on_error, followlinks=True):
        real = os.path.realpath(parent)
        if real in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(
            name for name in folders if not name.startswith(".") and name not in _SYSTEM_FOLDERS
        )
        yield from (Path(parent, name) for name in sorted(names) if not name.startswith("."))


def expand_folders(names: Sequence[str]) -> list[str]:
    """Replaces each folder by its recordings. An empty or unreadable one stays, to be refused."""
    expanded = []
    for name in names:
        found = []
        if os.path.isdir(name):  # noqa: PTH112, unlike Path's it never raises
            errors: list[OSError] = []
            paths = walk_files(Path(name), errors.append)
            found = [str(path) for path in paths if is_named_as_any_sound(path)]
            found += [error.filename for error in errors]
        expanded += found or [name]
    return expanded


def refuse_folder(name: str) -> None:
    with naming(name):
        path = Path(name)
        if path.is_dir():
            next(path.iterdir(), None)  # raises if it cannot be read
            raise InputError("the folder holds no recordings")
