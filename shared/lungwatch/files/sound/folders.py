"""Finding the sound files in a folder."""

import os
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from lungwatch.errors import InputError, naming
from lungwatch.files.sound.signatures import HEAD_BYTES, starts_as_sound

# A file with one of these names is read, or else refused by name, whatever it holds.
_SUFFIXES = frozenset(
    f".{each}"
    for kind in (
        "wav wave bwf rf64 w64 aif aiff aifc caf flac au snd wv",
        "m4a m4b m4r aac adts mp3 mp2 mpga ogg oga opus weba mka wma ac3 amr awb 3ga gsm qta",
        "mp4 m4v mov 3gp 3gpp 3g2 webm mkv ogv avi wmv asf mts m2ts",
        # These are not read.
        "m4p ape tta spx dss ds2 msv dvf act vox voc ra rm qcp silk pcm raw zsa mpg mpeg flv",
    )
    for each in kind.split()
)
_ICLOUD_SUFFIX = ".icloud"
# Where Windows, macOS, Synology and Linux keep deleted files and previews.
_SYSTEM_FOLDERS = ("$RECYCLE.BIN", "System Volume Information", "__MACOSX", "@eaDir", "lost+found")


def is_named_as_sound(path: Path) -> bool:
    return path.suffix.lower() in _SUFFIXES and not _is_hidden(path.name)


def could_be_a_recording(path: Path) -> bool:
    """By its name or its first bytes. Reading it then gives sound, or an error that names it."""
    if _is_hidden(path.name):
        return False
    if _is_icloud_placeholder(path.name):
        real = Path(path.stem[1:])
        return is_named_as_sound(real) or not real.suffix
    if is_named_as_sound(path):
        return True
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return starts_as_sound(file.read(HEAD_BYTES)) or _is_zip_of_recordings(path)
    except OSError:
        return not path.suffix


def refuse_stand_in(path: Path) -> None:
    """Says what to do with a file that only stands for recordings."""
    placeholder = path.parent / f".{path.name}{_ICLOUD_SUFFIX}"
    if _is_icloud_placeholder(path.name) or (
        not os.path.lexists(path) and os.path.lexists(placeholder)
    ):
        raise InputError("the recording is still in iCloud; download it first")
    if _is_zip_of_recordings(path):
        raise InputError("it is a ZIP archive of recordings; unpack it first")


def _is_hidden(name: str) -> bool:
    """Such files are drafts, deleted files, or macOS's metadata."""
    return name.startswith(".") and not _is_icloud_placeholder(name)


def _is_icloud_placeholder(name: str) -> bool:
    return name.startswith(".") and name.endswith(_ICLOUD_SUFFIX) and not name.startswith("._")


def _is_zip_of_recordings(path: Path) -> bool:
    if path.suffix.lower() != ".zip":
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return any(is_named_as_sound(Path(name)) for name in archive.namelist())
    except (zipfile.BadZipFile, NotImplementedError, OSError, ValueError):
        return False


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
        yield from (Path(parent, name) for name in sorted(names) if not _is_hidden(name))


def expand_folders(names: Sequence[str]) -> list[str]:
    """Replaces each folder by its recordings. An empty or unreadable one stays, to be refused."""
    expanded = []
    for name in names:
        found = []
        if os.path.isdir(name):  # noqa: PTH112, unlike Path's it never raises
            errors: list[OSError] = []
            paths = walk_files(Path(name), errors.append)
            found = [str(path) for path in paths if could_be_a_recording(path)]
            found += [error.filename for error in errors]
        expanded += found or [name]
    return expanded


def refuse_folder(name: str) -> None:
    with naming(name):
        path = Path(name)
        if path.is_dir():
            next(path.iterdir(), None)  # raises if it cannot be read
            raise InputError("the folder holds no recordings")
