"""Erasing a patient from the database, from its files, and from what lies around it."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import sqlalchemy as sa

from lungwatch.errors import naming
from lungwatch_host.archive import remove_leftovers
from lungwatch_host.background import repeating
from lungwatch_host.clinic.held_review import possible_assignments
from lungwatch_host.db import assignments, erasure, held_erasure, held_readings, patients
from lungwatch_host.db.assignments import Assignment
from lungwatch_host.db.held_readings import HeldReading
from lungwatch_host.db.scrubbing import scrub
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.folder.ledger import UNFINISHED_FILE, write_ledger
from lungwatch_host.folder.webhook_journal import write_journal

SCRUB_TIMEOUT_S = 20  # how long scrubbing waits for reads that are open
_RETRY_EVERY_S = 5


@dataclass(frozen=True)
class ErasureResult:
    device_ids: list[str]
    kept_held_count: int  # held readings that may be theirs or another's
    delayed_by: str | None  # why traces are still in the database's files
    copies: list[Path]  # that a restore kept in the clinic's folder

    @property
    def remarks(self) -> list[str]:
        lines = []
        if self.device_ids:
            lines.append(
                f"{', '.join(self.device_ids)} will delete their readings too, once online."
            )
        if self.kept_held_count:
            lines.append(
                f"{self.kept_held_count} held reading(s) may be theirs or another patient's, and "
                "were kept. Assign or discard them: `lungwatch devices held list`."
            )
        if self.delayed_by:
            lines.append(
                f"Traces are still in the database's files: {self.delayed_by}. "
                "`serve`, or the next command, clears them as soon as it can."
            )
        lines.append("Earlier backups and exports still hold them.")
        if self.copies:
            names = ", ".join(each.name for each in self.copies)
            lines.append(f"So may these files in the clinic's folder; delete them: {names}")
        return lines


def erase(clinic: Clinic, patient_id: str) -> ErasureResult:
    with clinic.database.writing() as db:
        patients.patient_of(db, patient_id)
        device_by_assignment = erase_patient(db, patient_id, time.time())
        device_ids = sorted(set(device_by_assignment.values()))
        kept_held_count = held_erasure.count_undecided(db, device_ids)
    write_ledger(clinic)
    write_journal(clinic.database, clinic.folder)
    folder = clinic.folder.resolve()
    # Where the manual's commands and its timer put backups. Others are swept by their next one.
    for each in (folder, folder.parent, folder.parent / "backups"):
        remove_leftovers(each)
    copies = sorted([*folder.glob("before-restore-*"), *folder.glob("unreadable-*")])
    return ErasureResult(device_ids, kept_held_count, clear_traces(clinic, SCRUB_TIMEOUT_S), copies)


def erase_patient(
    db: sa.Connection, patient_id: str, now_s: float, is_past: bool = False
) -> dict[str, str]:
    """Erases them from the tables. Returns the device's id for each of their assignments' ids.

    A held reading that may be a remaining patient's is kept for a person to decide on, since it
    may be the only sign that they are worse.
    """
    theirs = assignments.find_assignments(db, patient_id=patient_id)
    for device_id in {each.device_id for each in theirs}:
        history = assignments.find_assignments(db, device_id=device_id)
        numbers = [
            held.number
            for held in held_readings.find_waiting(db, device_id=device_id)
            if not _may_be_of_another(held, history, patient_id)
        ]
        held_erasure.erase_numbered(db, numbers)
    return erasure.delete_patient(db, patient_id, now_s, is_past)


def clear_traces(clinic: Clinic, timeout_s: float) -> str | None:
    """Scrubs the database's files. If it cannot, it returns why, and leaves a marker to retry."""
    reason = scrub(clinic.database, timeout_s)
    with naming(clinic.folder):
        if reason:
            (clinic.folder / UNFINISHED_FILE).touch()
        else:
            (clinic.folder / UNFINISHED_FILE).unlink(missing_ok=True)
    return reason


@contextmanager
def finishing_erasures(clinic: Clinic) -> Iterator[None]:
    """Finishes erasures in the background, once the ledger holds those of an earlier release."""
    is_ledger_written = False

    def step() -> None:
        nonlocal is_ledger_written
        if not is_ledger_written:
            write_ledger(clinic)
            is_ledger_written = True
        finish_erasures(clinic)

    with repeating(step, _RETRY_EVERY_S):
        yield


def finish_erasures(clinic: Clinic) -> None:
    """Finishes what an open read or a kill left undone. It costs nothing when there is none."""
    remove_leftovers(clinic.folder)
    if (clinic.folder / UNFINISHED_FILE).exists():
        clear_traces(clinic, 0)


def _may_be_of_another(held: HeldReading, history: Sequence[Assignment], patient_id: str) -> bool:
    if held.reason in ("two cards", "lost assignment"):
        return True
    possible = possible_assignments(history, held.claimed_id, held.reason)
    return any(each.patient_id != patient_id for each in possible)
