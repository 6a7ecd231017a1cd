"""Finding the flow recordings in a folder, and saying what else was there."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from lungwatch.errors import InputError, printable
from lungwatch.files.flow_logs import wfdb_record
from lungwatch.files.flow_logs.reader import begins_as_signals
from lungwatch.files.sound.folders import is_named_as_sound, walk_files
from lungwatch.files.text import read_first_bytes

# These are always tried, so that one that cannot be read is refused by name.
_RECORDINGS = {".csv", ".tsv", ".edf", ".bdf", ".rec", ".wmedf", ".hea"}
_RECORDINGS |= {".xlsx", ".xls", ".ods", ".mat", ".adicht", ".acq", ".tdms", ".pdat"}
_DOCUMENTS = {".png", ".jpg", ".jpeg", ".gif", ".svg", ".pdf", ".md", ".html", ".doc", ".docx"}
_DOCUMENTS |= {".py", ".ipynb", ".r", ".m", ".ini", ".toml", ".lnk"}
_SYSTEM_FILE = re.compile(r"thumbs\.db|~\$.*", re.IGNORECASE)  # the second is Office's lock
# ResMed's summaries, events, settings and checksums, and then Löwenstein's.
_CARD_FILE = re.compile(
    r"\d{8}_\d{6}_(?:PLD|SAD|SA2|EVE|CSL|AEV)\.edf|STR\.edf|.*\.(?:crc|tgt)|Journal\.(?:dat|jnl)"
    r"|(?:Identification|CurrentSettings)\.json|event_\d+\.xml|trendCurves\.tc|config\.ps?cfg",
    re.IGNORECASE,
)
# What --csv writes: a row for each file or breath, or airflow that was estimated from sound.
_OUR_TABLE = re.compile(rb'(?:\xef\xbb\xbf)?"?(?:file"?[,;\t]|time_s"?[,;\t][^\n]*estimated_)')
_MAX_LISTED = 20


@dataclass(frozen=True)
class Found:
    files: list[str]
    notes: list[str]  # on what was passed over


def find_flow_files(names: Sequence[str], takes_sound: bool) -> Found:
    """Replaces each folder by its recordings. An empty or unreadable one stays, to be refused."""
    files, notes = [], []
    parts = _parts_of_records([Path(each) for each in names])
    for name in names:
        if os.path.isdir(name):  # noqa: PTH112, unlike Path's it never raises
            found = _search(Path(name), takes_sound)
            files += found.files or [name]
            notes += found.notes
        elif Path(name) not in parts:
            files.append(name)
    return Found(files, notes)


def _search(folder: Path, takes_sound: bool) -> Found:
    errors: list[OSError] = []
    paths = list(walk_files(folder, errors.append))
    parts = _parts_of_records(paths)
    files, notes = [], []
    others = defaultdict(list)
    for path in paths:
        if path in parts or path.suffix.lower() in _DOCUMENTS or _SYSTEM_FILE.fullmatch(path.name):
            continue
        if kind := _other_kind(path, takes_sound):
            others[kind].append(printable(path.relative_to(folder)))
        elif _may_be_flow(path):
            files.append(str(path))
        else:
            notes.append(f"{printable(path)}: passed over, as no kind of flow file that is read")
    for kind, found in others.items():
        more = f" and {len(found) - _MAX_LISTED} more" if len(found) > _MAX_LISTED else ""
        listed = ", ".join(found[:_MAX_LISTED])
        notes.append(f"{printable(folder)}: passed over {kind}: {listed}{more}")
    return Found([*files, *(error.filename for error in errors)], notes)


def _parts_of_records(paths: Sequence[Path]) -> set[Path]:
    """The files that a WFDB header among them stands for."""
    return {part for path in paths if path.suffix == ".hea" for part in wfdb_record.parts_of(path)}


def _other_kind(path: Path, takes_sound: bool) -> str | None:
    if _CARD_FILE.fullmatch(path.name):
        return "a CPAP card's files that hold no flow"
    if is_named_as_sound(path):
        return None if takes_sound else "sound, which is read as flow only with --unit"
    with suppress(OSError):
        if path.is_file() and _OUR_TABLE.match(read_first_bytes(path)):
            return "tables of results"
    return None


def _may_be_flow(path: Path) -> bool:
    try:
        if path.exists() and not path.is_file():
            return False  # a pipe would be waited for
        is_named = path.suffix.lower() in _RECORDINGS or is_named_as_sound(path)
        return is_named or begins_as_signals(path)
    except (OSError, InputError):
        return True  # reading it will say why
