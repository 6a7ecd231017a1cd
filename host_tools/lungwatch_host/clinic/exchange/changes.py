"""Bringing the index of revisions up to date, without holding up ingest."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import sqlalchemy as sa

from lungwatch_host.clinic.exchange.fhir import entry_contents
from lungwatch_host.db import revisions
from lungwatch_host.db.revisions import PatientIds
from lungwatch_host.folder.clinic import Clinic

_MAX_WAIT_S = 10


class StillIndexingError(Exception):
    """A long backlog, as after a large clinic's upgrade. The next search goes on with it."""


@contextmanager
def searching(clinic: Clinic, patient_ids: PatientIds) -> Iterator[sa.Connection]:
    """A snapshot whose index holds all that was committed for these patients before the call."""
    deadline_s, has_caught_up = time.monotonic() + _MAX_WAIT_S, False
    while time.monotonic() < deadline_s:
        with clinic.database.reading() as db:
            # What arrives meanwhile can wait for the next search. A correction cannot, since its
            # reading would be missing from this one.
            is_listed = has_caught_up or not revisions.has_unlisted(db, patient_ids)
            if is_listed and not revisions.has_unrevised(db, patient_ids):
                yield db
                return
        began_s = time.monotonic()
        has_more = _index_batch(clinic, patient_ids)
        has_caught_up = not has_more
        if has_more:
            time.sleep(time.monotonic() - began_s)  # ingest's turn
    raise StillIndexingError


def keep_up(clinic: Clinic) -> bool:
    """Indexes one batch of the whole clinic, if any waits. Returns whether there may be more."""
    with clinic.database.reading() as db:
        is_behind = revisions.has_unrevised(db, None) or revisions.has_unlisted(db, None)
    return is_behind and _index_batch(clinic, None)


def announce_move(db: sa.Connection, patient_id: str, now_s: float) -> None:
    """Call it before all that a patient has becomes another's."""
    # What was not yet listed would later be dated by its arrival, and not by the move.
    while revisions.has_unlisted(db, [patient_id]):
        revisions.catch_up(db, [patient_id], entry_contents, now_s, may_settle=False)
    revisions.mark_moved(db, patient_id, now_s)


def _index_batch(clinic: Clinic, patient_ids: PatientIds) -> bool:
    with clinic.database.reading() as db:
        may_settle = patient_ids is None and revisions.needs_settling(db)
    now_s = clinic.clock.now_s()
    with clinic.database.writing() if may_settle else clinic.database.ingesting() as db:
        return revisions.catch_up(db, patient_ids, entry_contents, now_s, may_settle)
