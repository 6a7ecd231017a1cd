"""Saying which files were not used, and why."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path

from lungwatch.command_line import print_error
from lungwatch.errors import InputError, printable
from lungwatch_host.ml.corpus.labels import UNLABELLED_CHESTS, Corpus, Labelled, Skipped

_CAUSES_SHOWN = 3


def skipped_for(path: Path, error: InputError) -> Skipped:
    return Skipped(path, str(error).removeprefix(f"{printable(path)}: "))


def check_is_labelled(labels: Labelled) -> None:
    has_lung_labels = labels.finding or labels.events or labels.is_poor or labels.rate_per_min
    if not (has_lung_labels or labels.room_sound or labels.dataset in UNLABELLED_CHESTS):
        raise InputError("its label is not one of the findings that Lungwatch reports")


def describe_skipped(skipped: Sequence[Skipped]) -> str:
    """On one line, with a file for each of the first few causes. Empty if none was."""
    examples: dict[str, str] = {}
    for each in skipped:
        cause = re.sub(r"\d+|'.*?'", "", each.reason.replace(printable(each.path.stem) + ".", "."))
        examples.setdefault(cause, f"{printable(each.path.name)}: {each.reason}")
    causes = islice(examples.values(), _CAUSES_SHOWN)
    return f"{len(skipped)} skipped, such as {'; '.join(causes)}" if skipped else ""


def list_notes_and_skipped(corpus: Corpus) -> None:
    for note in corpus.notes:
        print_error(note)
    list_skipped(corpus.skipped)


def list_skipped(skipped: Iterable[Skipped]) -> None:
    for each in skipped:
        print_error(f"{printable(each.path)}: skipped: {each.reason}")
