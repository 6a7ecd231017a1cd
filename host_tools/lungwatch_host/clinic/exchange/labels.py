"""Corrections as a folder that `train` and `evaluate` read. It names nobody."""

import hashlib
import zipfile
from typing import IO, Any

import sqlalchemy as sa

from lungwatch_host.db import audio, consents, readings, tables
from lungwatch_host.ml.corpus.corrections import CORRECTED, ENDING, Corrected
from lungwatch_host.presentation.report_table import Row, table_bytes

_COLUMNS = ("person", "reading", "device_finding", "corrected_finding", "model_version", "sound")
_CORRECTED = (
    sa.select(tables.assignments.c.patient_id, tables.readings.c.number)
    .select_from(tables.readings.join(tables.streams).join(tables.assignments))
    .where(tables.readings.c.number.in_(sa.select(tables.corrections.c.reading_number)))
    .order_by(tables.readings.c.number)
)


def write_labels(db: sa.Connection, file: IO[bytes]) -> set[str]:
    """Sound goes in only while its patient consents. Returns the patients that it is about."""
    rows: list[Row] = []
    patient_ids = set()
    with zipfile.ZipFile(file, "w") as archive:
        for patient_id, number in db.execute(_CORRECTED).all():
            (stored,) = readings.numbered(db, [number])
            finding: Any = stored.correction
            if not finding:
                continue
            person, report = (
                hashlib.sha256(patient_id.encode()).hexdigest()[:12],
                stored.bare.report,
            )
            flac = audio.audio_of(db, patient_id, stored.bare.id)
            if has_sound := bool(flac and consents.consent_of(db, patient_id)):
                archive.writestr(f"{person}/{number}.flac", flac or b"")
                label = CORRECTED.encode(Corrected(person, finding))
                archive.writestr(f"{person}/{number}{ENDING}", label)
            cells = person, number, report.finding, finding, report.model_version, has_sound
            rows.append(dict(zip(_COLUMNS, cells, strict=True)))
            patient_ids.add(patient_id)
        archive.writestr("corrections.csv", table_bytes(_COLUMNS, rows))
    return patient_ids
