"""The table that says which group, and which person, each recording is of."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from lungwatch.command_line import print_error
from lungwatch.errors import InputError, naming, printable
from lungwatch.files.flow_logs.cells import NumberedRow, parse_number, split_rows
from lungwatch.files.flow_logs.units import words_of
from lungwatch.files.text import decode_text, read_capped
from lungwatch.limits import MAX_DOCUMENT_BYTES

_HEADINGS = {
    "file": "file filename path recording record",
    "group": "group mode class outcome",
    "person": "person personid patient patientid subject subjectid participant participantid id",
    "start_s": "start starts starttime starttimes from froms",
    "end_s": "end ends endtime endtimes stop stops to tos",
}
_COLUMN_OF = {heading: column for column, words in _HEADINGS.items() for heading in words.split()}
_MAX_TITLE_ROWS = 30


@dataclass(frozen=True)
class GroupMember:
    path: Path
    group: str
    person: str
    start_s: float = -math.inf
    end_s: float = math.inf


def read_groups(table: Path, recordings: Sequence[Path]) -> list[GroupMember]:
    """`recordings` are files, or folders in which the table's names are looked up."""
    with naming(table):
        headings, rows = _find_table(decode_text(read_capped(table, MAX_DOCUMENT_BYTES)))
        # "Failed" and "failed" are one group, which keeps its first spelling.
        groups: dict[str, str] = {}
        people: dict[str, str] = {}
        members: list[GroupMember] = []
        for line, cells in rows:
            with naming(f"line {line}"):
                row = _by_heading(headings, cells)
                path = _find_recording(cells[headings.index("file")], recordings)
                group = groups.setdefault(row["group"].casefold(), row["group"])
                person = str(path)
                if "person" in row:
                    person = people.setdefault(row["person"].casefold(), row["person"])
                member = GroupMember(path, group, person, *_span_s(row))
                if any(_overlaps(member, other) for other in members):
                    raise InputError(f"{printable(path.name)} is listed twice for the same time")
                members.append(member)
        if len({each.group for each in members}) < 2:
            raise InputError("a study needs at least two groups")
        return members


def _by_heading(headings: list[str | None], cells: list[str]) -> dict[str | None, str]:
    if any(cells[len(headings) :]):
        raise InputError("more cells than columns")
    row = dict(zip(headings, (" ".join(cell.split()) for cell in cells), strict=False))
    for name in ("file", "group", "person"):
        if name in headings and row.get(name, "").casefold() in ("", "na", "n/a", "-"):
            raise InputError(f"the {name} is missing")
    return row


def _find_table(text: str) -> tuple[list[str | None], list[NumberedRow]]:
    for delimiter in ",;\t|":
        rows = [row for row in split_rows(text.split("\n"), delimiter) if any(row[1])]
        for at, (_, cells) in enumerate(rows[:_MAX_TITLE_ROWS]):
            headings = [_COLUMN_OF.get("".join(words_of(cell))) for cell in cells]
            if {"file", "group"} <= set(headings):
                known = [name for name in headings if name]
                if len(known) > len(set(known)):
                    raise InputError("two columns mean the same; rename one")
                unknown = [x for x, name in zip(cells, headings, strict=True) if x and not name]
                if unknown:
                    print_error(f"Columns not used: {printable(', '.join(unknown))}")
                return headings, [row for row in rows[at + 1 :] if row[1] != cells]
    raise InputError("expected the columns file and group, and optionally person, start_s, end_s")


def _find_recording(name: str, recordings: Sequence[Path]) -> Path:
    name = name.replace("\\", "/")
    found = {each / name for each in recordings if each.is_dir() and (each / name).is_file()}
    found |= {x for x in recordings if x.is_file() and name in (x.name, x.stem, str(x))}
    found = {each.resolve() for each in found}
    if len(found) != 1:
        how_many = "several recordings are" if found else "no recording is"
        raise InputError(f"{how_many} named '{printable(name)}'")
    return found.pop()


def _span_s(row: dict[str | None, str]) -> tuple[float, float]:
    start_s, end_s = (parse_number(row.get(name, "")) for name in ("start_s", "end_s"))
    if end_s <= start_s:
        raise InputError("end_s must come after start_s")
    return -math.inf if math.isnan(start_s) else start_s, math.inf if math.isnan(end_s) else end_s


def _overlaps(one: GroupMember, other: GroupMember) -> bool:
    return one.path == other.path and one.start_s < other.end_s and other.start_s < one.end_s
