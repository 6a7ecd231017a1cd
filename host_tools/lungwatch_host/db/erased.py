"""The ids that remain of erased patients, so that no late reading or restore brings them back."""

import sqlite3
from contextlib import closing
from pathlib import Path

import sqlalchemy as sa

from lungwatch_host.db.erasure import ERASED_IDS, ERASING_ACTIONS
from lungwatch_host.db.tables import erased


def erased_patient_ids(db: sa.Connection) -> set[str]:
    return set(db.scalars(ERASED_IDS))


def salvage_erased_patient_ids(damaged_file: Path) -> tuple[str, ...] | None:
    """From the audit trail of a damaged SQLite database. None if even that cannot be read."""
    query = "SELECT subject FROM audit NOT INDEXED WHERE action IN (?, ?) AND subject NOT NULL"
    try:
        with closing(sqlite3.connect(damaged_file)) as db:
            return tuple(row[0] for row in db.execute(query, ERASING_ACTIONS))
    except sqlite3.Error:
        return None


def erased_assignments(db: sa.Connection) -> dict[str, str]:
    """The device of each, by the assignment's id."""
    return {row.assignment_id: row.device_id for row in db.execute(erased.select())}


def is_erased(db: sa.Connection, assignment_id: str) -> bool:
    return db.scalar(sa.select(erased).filter_by(assignment_id=assignment_id)) is not None
