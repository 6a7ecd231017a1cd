"""A recording that is there twice counts once, and never lies on both sides of a fold."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import soundfile

from lungwatch.errors import printable
from lungwatch_host.ml.corpus.labels import OWN_DATASETS, Corpus, Labelled, Skipped

_BLOCK_FRAMES = 1 << 16


def without_copies(corpus: Corpus, same_people: Iterable[Sequence[str]] = ()) -> Corpus:
    """Of the user's own recordings with the same sound, keeps the first.

    People who share a recording become one person, since nothing says whose it is. So do those
    in each of `same_people`.
    """
    own = [each for each in corpus.recordings if each.dataset in OWN_DATASETS]
    reasons: dict[Path, str] = {}
    linked = list(same_people)
    for alike in _groups(own, lambda path: _digest(path, blocks=1)):
        for first, *copies in _groups(alike, _digest):
            linked.append([each.person for each in (first, *copies)])
            rival = next((each for each in copies if each.finding != first.finding), None)
            cause = ", but with another finding" if rival else ""
            for each in copies:
                reasons[each.path] = f"the same recording as {printable(first.path)}{cause}"
            if rival:
                reasons[first.path] = f"the same recording as {printable(rival.path)}{cause}"
    joined = _joined(linked)
    names = {person: _name_of_all(people) for people in joined for person in people}
    notes = [
        f"{' and '.join(repr(each.partition('/')[2]) for each in people[:5])} count as one person, "
        "since they share recordings."
        for people in joined
    ]
    kept = (each for each in corpus.recordings if each.path not in reasons)
    return Corpus(
        tuple(replace(each, person=names.get(each.person, each.person)) for each in kept),
        (*corpus.skipped, *(Skipped(path, reason) for path, reason in reasons.items())),
        (*corpus.notes, *notes),
    )


def _groups(
    recordings: Iterable[Labelled], key_of: Callable[[Path], Hashable | None]
) -> list[list[Labelled]]:
    """Those of two or more that share a key."""
    groups = defaultdict(list)
    for each in recordings:
        groups[key_of(each.path)].append(each)
    return [group for key, group in groups.items() if key is not None and len(group) > 1]


def _digest(path: Path, blocks: int | None = None) -> bytes | None:
    """Of the samples, so that tags and lossless formats hide no copy; failing that, of the bytes.

    None for a file that cannot be read, or is silent throughout: silence is nobody's.
    """
    digest, count, has_sound = hashlib.sha256(), 0, False
    try:
        with path.open("rb") as file:
            try:
                with soundfile.SoundFile(file.fileno(), closefd=False) as sound:
                    if sound.format != "MP3":  # its decoder writes to the terminal
                        while count != blocks and len(block := sound.read(_BLOCK_FRAMES)):
                            digest.update(block.tobytes())
                            count, has_sound = count + 1, has_sound or bool(block.any())
                        return digest.digest() if has_sound or blocks else None
            except soundfile.LibsndfileError:
                pass
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest() if file.peek(1) else None
    except OSError:
        return None


def _joined(linked: Iterable[Sequence[str]]) -> list[list[str]]:
    """The groups of two or more people that the links connect."""
    groups: dict[str, set[str]] = {}
    for people in linked:
        parts = [groups.setdefault(person, {person}) for person in people]
        largest = max(parts, key=len)
        for part in parts:
            if part is not largest:
                largest |= part
                groups.update(dict.fromkeys(part, largest))
    distinct = {id(group): group for group in groups.values()}
    return sorted(sorted(group) for group in distinct.values() if len(group) > 1)


def _name_of_all(people: Sequence[str]) -> str:
    """Such as "spreadsheet/P01 + P07"."""
    return " + ".join([people[0], *(each.partition("/")[2] for each in people[1:3])])
