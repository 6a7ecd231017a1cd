"""Corrections as a folder that `train` and `evaluate` read. Patients go by a digest of their id."""

import hashlib
import zipfile
from typing import IO, Any

import sqlalchemy as sa

from lungwatch.presentation.report_table import Row, table_bytes
from lungwatch_host.db import audio, consents, readings
from lungwatch_host.ml.corpus.corrections import CORRECTED, ENDING, Corrected

_COLUMNS = ("person", "reading", "device_finding", "corrected_finding", "model_version", "sound")


def write_labels(db: sa.Connection, file: IO[bytes]) -> set[str]:
    """Sound goes in only while its patient consents. Returns the patients that it is about."""
    rows: list[Row] = []
    patient_ids = set()
    with zipfile.ZipFile(file, "w") as archive:
        for number, patient_id in readings.ever_corrected(db).items():
            (stored,) = readings.with_numbers(db, [number])
            finding: Any = stored.correction
            if not finding:  # it was taken back
                continue
            person = hashlib.sha256(patient_id.encode()).hexdigest()[:12]
            flac = None
            if consents.consent_of(db, patient_id):
                flac = audio.audio_of(db, patient_id, stored.bare.id)
            if flac:
                archive.writestr(f"{person}/{number}.flac", flac)
                label = CORRECTED.encode(Corrected(person, finding))
                archive.writestr(f"{person}/{number}{ENDING}", label)
            rows.append(
                {
                    "person": person,
                    "reading": number,
                    "device_finding": stored.bare.report.finding,
                    "corrected_finding": finding,
                    "model_version": stored.bare.report.model_version,
                    "sound": bool(flac),
                }
            )
            patient_ids.add(patient_id)
        archive.writestr("corrections.csv", table_bytes(_COLUMNS, rows))
    return patient_ids
