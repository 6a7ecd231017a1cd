"""Walks a folder, and tells each recording's layout by its name and the files beside it."""

import os
from collections.abc import Iterator
from pathlib import Path

from lungwatch.errors import InputError, naming, printable
from lungwatch.files.sound.reader import is_named_as_sound
from lungwatch_host.ml.corpus import by_name, tracks
from lungwatch_host.ml.corpus.corrections import corrected
from lungwatch_host.ml.corpus.icbhi import icbhi, icbhi_cycle, icbhi_person
from lungwatch_host.ml.corpus.label_files import LabelFiles
from lungwatch_host.ml.corpus.labels import Corpus, Labelled, Skipped
from lungwatch_host.ml.corpus.sprsound import sprsound, sprsound_person

# A model must not learn what a lossy coder does to sound.
_READ_SOUND = (".wav", ".flac")
_OTHER_SOUND = (".m4a", ".aac", ".wma", ".aup3")


def read_corpus(folder: Path) -> Corpus:
    """Every sound file under `folder` comes back, as a recording or as skipped with its reason.

    Raises InputError if none is labelled. Sound is not decoded here, so a recording may yet
    prove to be damaged.
    """
    files = LabelFiles()
    kept: dict[tuple[Path | None, str], Labelled] = {}
    skipped: list[Skipped] = []
    for path in sound_files(folder, skipped):
        try:
            each = _labelled(path, folder, files)
        except InputError as error:
            skipped.append(Skipped(path, str(error)))
        except OSError as error:
            skipped.append(_unreadable(path, error))
        else:
            # A publisher's name, met again in any folder, is a copy.
            place = None if _person_in_name(path) else path.parent
            first = kept.setdefault((place, path.stem.casefold()), each)
            if first is not each:
                reason = f"the same recording as {printable(first.path.relative_to(folder))}"
                skipped.append(Skipped(path, reason))
    if not kept:
        with naming(folder):
            raise InputError(_why_none(skipped))
    return Corpus(tuple(kept.values()), tuple(skipped))


def sound_files(folder: Path, skipped: list[Skipped]) -> Iterator[Path]:
    """At any depth, in the order of their names. What cannot be read is added to `skipped`."""

    def note(error: OSError) -> None:
        skipped.append(_unreadable(Path(error.filename), error))

    with naming(folder):
        os.scandir(folder).close()
    # Large sets are often linked in. A link that leads back is followed once.
    visited = set()
    for parent, folders, names in os.walk(folder, onerror=note, followlinks=True):
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        if (real := os.path.realpath(parent)) in visited:
            folders.clear()
            continue
        visited.add(real)
        for path in (Path(parent, name) for name in sorted(names)):
            if path.name.startswith("."):
                continue
            if path.suffix.lower() in _READ_SOUND:
                yield path
            elif is_named_as_sound(path) or path.suffix.lower() in _OTHER_SOUND:
                skipped.append(Skipped(path, "only WAV and FLAC files are read"))


def _labelled(path: Path, root: Path, files: LabelFiles) -> Labelled:
    if found := icbhi(path, files):
        return found
    unchecked = None
    # Someone who labels a public recording again means their own labels to count.
    if file := files.beside(path, ".txt"):
        try:
            return tracks.audacity(path, file, _person(path, root))
        except tracks.UncheckedError as error:
            unchecked = error
    found = (
        corrected(path, files)
        or sprsound(path, files)
        or tracks.hf_lung(path, files)
        or tracks.respanno(path, files)
        or _from_name(path)
    )
    if found:
        return found
    if sprsound_person(path):
        expected = f"{path.stem}.json beside it, or in a sibling folder"
    elif by_name.hf_lung_person(path):
        expected = f"{path.stem}_label.txt beside it"
    else:
        expected = f"{path.stem}.txt beside it"
    raise unchecked or InputError(f"no labels (expected {printable(expected)})")


def _from_name(path: Path) -> Labelled | None:
    return (
        icbhi_cycle(path)
        or by_name.kauh(path)
        or by_name.manikin(path)
        or by_name.hf_lung_clip(path)
        or by_name.rrujo(path)
    )


def _person(path: Path, root: Path) -> str:
    """Who is heard in a recording with Audacity labels.

    A public recording stays its own person's. Otherwise a doubt is settled by joining: two
    people taken for one cost a little data, and one taken for two flatters every score.
    """
    if person := _person_in_name(path):
        return person
    if named := by_name.manikin(path) or by_name.rrujo(path):
        return named.person
    top, *below = path.relative_to(root).parts
    return f"audacity/{(top if below else path.stem.split('_')[0]).casefold()}"


def _person_in_name(path: Path) -> str | None:
    """Of the sets that give no two recordings one name."""
    readers = (sprsound_person, icbhi_person, by_name.kauh_person, by_name.hf_lung_person)
    return next(filter(None, (read(path) for read in readers)), None)


def _unreadable(path: Path, error: OSError) -> Skipped:
    return Skipped(path, str(error.strerror or error).lower())


def _why_none(skipped: list[Skipped]) -> str:
    if not skipped:
        return "no labelled recordings: it holds no WAV or FLAC file"
    first = skipped[0]
    return (
        f"no labelled recordings: {len(skipped)} skipped, "
        f"such as {printable(first.path.name)}: {first.reason}"
    )
