"""Bringing the index of revisions up to date before a search, without holding up ingest."""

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
    """A long backlog, as at the first search of a large clinic. The next search goes on with it."""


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
            may_settle = patient_ids is None and revisions.needs_settling(db)
        began_s, now_s = time.monotonic(), clinic.clock.now_s()
        with clinic.database.writing() if may_settle else clinic.database.ingesting() as db:
            has_more = revisions.catch_up(db, patient_ids, entry_contents, now_s, may_settle)
        has_caught_up = not has_more
        if has_more:
            time.sleep(time.monotonic() - began_s)  # ingest's turn
    raise StillIndexingError
