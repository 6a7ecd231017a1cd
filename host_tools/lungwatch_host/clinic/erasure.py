"""Erasing a patient from the database, from its files, and from what lies around it."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from lungwatch.errors import naming
from lungwatch_host.archive import remove_leftovers
from lungwatch_host.background import repeating
from lungwatch_host.db import erasure, patients
from lungwatch_host.db.held_erasure import count_undecided
from lungwatch_host.db.scrubbing import scrub
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.folder.ledger import UNFINISHED_FILE, write_ledger
from lungwatch_host.folder.webhook_journal import write_journal

PATIENCE_S, _TIDY_EVERY_S = 20, 5


@dataclass(frozen=True)
class Erased:
    device_ids: list[str]
    held_readings: int  # that may be theirs or another's
    delayed_by: str | None  # why traces are still in the database's files
    copies: list[Path]  # that a restore kept in the clinic's folder

    @property
    def remarks(self) -> list[str]:
        found = []
        if self.device_ids:
            found.append(
                f"{', '.join(self.device_ids)} will delete their readings too, once online."
            )
        if self.held_readings:
            found.append(
                f"{self.held_readings} held reading(s) may be theirs or another patient's, and "
                "were kept. Assign or discard them: `lungwatch devices held list`."
            )
        if self.delayed_by:
            found.append(
                f"Traces are still in the database's files: {self.delayed_by}. "
                "`serve`, or the next command, clears them as soon as it can."
            )
        found.append("Earlier backups and exports still hold them.")
        if self.copies:
            names = ", ".join(each.name for each in self.copies)
            found.append(f"So may these files in the clinic's folder; delete them: {names}")
        return found


def erase(clinic: Clinic, patient_id: str) -> Erased:
    with clinic.database.writing() as db:
        patients.patient_of(db, patient_id)
        gone = erasure.erase_patient(db, patient_id, time.time())
        device_ids = sorted(set(gone.values()))
        held = count_undecided(db, device_ids)
    write_ledger(clinic)
    write_journal(clinic.database, clinic.folder)
    folder = clinic.folder.resolve()
    # Where the manual's commands and its timer put backups. Others are swept by their next one.
    for each in (folder, folder.parent, folder.parent / "backups"):
        remove_leftovers(each)
    copies = sorted([*folder.glob("before-restore-*"), *folder.glob("unreadable-*")])
    return Erased(device_ids, held, clear_traces(clinic, PATIENCE_S), copies)


def clear_traces(clinic: Clinic, patience_s: float) -> str | None:
    """Returns why it could not, and then `tidy` takes it up."""
    reason = scrub(clinic.database, patience_s)
    with naming(clinic.folder):
        if reason:
            (clinic.folder / UNFINISHED_FILE).touch()
        else:
            (clinic.folder / UNFINISHED_FILE).unlink(missing_ok=True)
    return reason


@contextmanager
def tidying(clinic: Clinic) -> Iterator[None]:
    """While the clinic runs. The ledger first learns whom an earlier release erased."""
    is_ledger_written = False

    def step() -> None:
        nonlocal is_ledger_written
        if not is_ledger_written:
            write_ledger(clinic)
            is_ledger_written = True
        tidy(clinic)

    with repeating(step, _TIDY_EVERY_S):
        yield


def tidy(clinic: Clinic) -> None:
    """Finishes what an open read or a kill left undone. It costs nothing when there is none."""
    remove_leftovers(clinic.folder)
    if (clinic.folder / UNFINISHED_FILE).exists():
        clear_traces(clinic, 0)
