"""Finds the label file of a recording, and reads its lines."""

import csv
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from lungwatch.errors import InputError, naming
from lungwatch.files.text import decode_text, read_capped
from lungwatch.limits import MAX_DOCUMENT_BYTES, MAX_LABEL_LINE_CHARACTERS, MAX_LABELS
from lungwatch_host.ml.corpus.labels import Event


class LabelFiles:
    """Looks names up without regard to case, and lists each folder once."""

    def __init__(self) -> None:
        self._listings: dict[tuple[Path, str], dict[str, Path]] = {}

    def beside(self, sound: Path, ending: str) -> Path | None:
        return self._listing(sound.parent, "*").get(f"{sound.stem}{ending}".casefold())

    def in_sibling_folder(self, sound: Path, ending: str) -> Path | None:
        """For x_wav/a.wav and ".json", an a.json at any depth of x_json."""
        folder = _folder_of(sound)
        sibling = re.sub("wav|flac", ending.lstrip("."), folder.name.casefold())
        if sibling == folder.name.casefold():
            return None
        found = self._listing(folder.parent, "*").get(sibling)
        if found is None:
            return None
        return self._listing(found, "**/*").get(f"{sound.stem}{ending}".casefold())

    def _listing(self, folder: Path, pattern: str) -> dict[str, Path]:
        if (folder, pattern) not in self._listings:
            paths = sorted(folder.glob(pattern), reverse=True)
            self._listings[folder, pattern] = {path.name.casefold(): path for path in paths}
        return self._listings[folder, pattern]


def read_label_text(path: Path) -> str:
    return decode_text(read_capped(path, MAX_DOCUMENT_BYTES))


def parse_events(text: str, event_of: Callable[[list[str]], Event | None]) -> Iterator[Event]:
    """`event_of` takes the cells of one line. Blank rows, remarks and headings are left out.

    One bad label skips the whole recording, since the rest could make it pass for normal.
    """
    is_past_heading = False
    count = 0
    for number, raw_line in enumerate(text.split("\n"), 1):
        line = raw_line.lstrip("\ufeff")  # files that were joined have byte order marks inside
        if line.startswith(("# ", '"# ')):
            continue
        is_past_heading |= any(map(str.isdigit, line))
        if not is_past_heading:
            continue
        with naming(f"line {number}"):
            cells = _cells(line)
            event = event_of(cells) if cells else None
        if event:
            count += 1
            if count > MAX_LABELS:
                raise InputError(f"too many labels: over {MAX_LABELS:,}")
            yield event


def _cells(line: str) -> list[str]:
    """Splits at spaces, tabs, semicolons or commas. Every layout has a time in its second cell."""
    if len(line) > MAX_LABEL_LINE_CHARACTERS:
        raise InputError(f"too long for a label: over {MAX_LABEL_LINE_CHARACTERS:,} characters")
    words = line.split()
    if len(words) > 1 and re.fullmatch(r"[\d:]+([.,]\d+)?", words[1]):
        return words
    delimiter = next((each for each in "\t;" if each in line), ",")
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    while cells and not cells[-1].strip():
        cells.pop()
    return [cell.strip() for cell in cells]


def parse_time_s(cell: str) -> float:
    """Takes 1.5, 1,5 and 00:00:01.500."""
    total_s = 0.0
    try:
        for part in cell.replace(",", ".").split(":"):
            total_s = 60 * total_s + float(part)
    except ValueError:
        raise InputError(f"expected a time in seconds, got {cell[:40]!r}") from None
    if cell.startswith("-") and total_s:
        raise InputError(f"a time lies before the start of the recording: {cell[:40]}")
    return total_s


def folder_name(sound: Path) -> str:
    return _folder_of(sound).name


def _folder_of(sound: Path) -> Path:
    """Has a name even for a path such as ./a.wav."""
    return Path(os.path.abspath(sound.parent))  # noqa: PTH100 (resolve would rename a link)
