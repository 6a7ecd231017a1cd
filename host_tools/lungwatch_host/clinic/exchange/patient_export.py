"""All that the clinic holds of one patient, as a ZIP file."""

import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import sqlalchemy as sa

from lungwatch.files.documents import Format
from lungwatch_host.archive import new_archive
from lungwatch_host.db import tables
from lungwatch_host.db.erasure import rows_of_patient
from lungwatch_host.db.patients import patient_of


@dataclass(frozen=True)
class Contents:
    patient_id: str
    made_s: float
    rows: dict[str, int]


_CONTENTS = Format("patient export", 1, Contents)


def export_patient(db: sa.Connection, patient_id: str, out: Path) -> Contents:
    """One file of JSON lines for each table, and the sound as FLAC files."""
    patient_of(db, patient_id)
    counts, trail = Counter[str](), (tables.audit, tables.audit.c.subject == patient_id)
    with new_archive(out) as archive:
        for table, is_theirs in [*rows_of_patient(patient_id), trail]:
            query = table.select().where(is_theirs).order_by(*table.primary_key)
            lines = []
            for row in db.execute(query.execution_options(yield_per=50)).mappings():
                fields = {key: _readable(value) for key, value in row.items() if key != "flac"}
                if table is tables.audio:
                    fields["file"] = f"audio/{row['reading_number']}.flac"
                    archive.writestr(fields["file"], row["flac"])
                lines.append(msgspec.json.encode(fields) + b"\n")
            if lines:
                archive.writestr(f"{table.name}.jsonl", b"".join(lines))
                counts[table.name] = len(lines)
        contents = Contents(patient_id, time.time(), dict(counts))
        archive.writestr("export.json", _CONTENTS.encode(contents))
    return contents


def _readable(value: Any) -> Any:
    """Stored JSON stays JSON. Other bytes become base64."""
    try:
        return msgspec.json.decode(value) if isinstance(value, bytes) else value
    except (ValueError, RecursionError):
        return value
