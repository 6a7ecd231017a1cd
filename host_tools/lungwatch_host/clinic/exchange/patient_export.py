"""All that the clinic holds of one patient, as a ZIP file."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import sqlalchemy as sa

from lungwatch.files.documents import Format
from lungwatch_host.archive import new_archive
from lungwatch_host.db import patient_rows
from lungwatch_host.db.patients import patient_of


@dataclass(frozen=True)
class Contents:
    patient_id: str
    made_s: float
    rows: dict[str, int]  # how many, by table


_CONTENTS = Format("patient export", 1, Contents)


def export_patient(db: sa.Connection, patient_id: str, out: Path) -> Contents:
    """One file of JSON lines for each table, and the sound as FLAC files."""
    patient_of(db, patient_id)
    counts = {}
    with new_archive(out) as archive:
        for table_name, rows in patient_rows.by_table(db, patient_id):
            lines = []
            for row in rows:
                fields = {key: _readable(value) for key, value in row.items() if key != "flac"}
                if table_name == "audio":
                    fields["file"] = f"audio/{row['reading_number']}.flac"
                    archive.writestr(fields["file"], row["flac"])
                lines.append(msgspec.json.encode(fields) + b"\n")
            if lines:
                archive.writestr(f"{table_name}.jsonl", b"".join(lines))
                counts[table_name] = len(lines)
        contents = Contents(patient_id, time.time(), counts)
        archive.writestr("export.json", _CONTENTS.encode(contents))
    return contents


def _readable(value: Any) -> Any:
    """Stored JSON stays JSON. Other bytes become base64."""
    try:
        return msgspec.json.decode(value) if isinstance(value, bytes) else value
    except (ValueError, RecursionError):
        return value
