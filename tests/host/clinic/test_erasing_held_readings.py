"""Erasure takes the held readings that can only be the patient's, and never another's."""

import time

import pytest
import sqlalchemy as sa

from lungwatch_host.db import devices, patients, tables
from tests.host.office import files_holding
from tests.postgres import ON_BOTH_ENGINES

held = tables.held_readings


def pass_device_along(office, count):
    with office.writing() as db:
        devices.register(db, "pi")
        ids = [patients.add_patient(db, f"Simulated {n}", None, 0) for n in range(count)]
        return [devices.assign(db, "pi", each, 1000 * (n + 1)) for n, each in enumerate(ids)]


def hold(office, claimed_id, reason):
    row = {"device_id": "pi", "reading_id": "r", "claimed_id": claimed_id, "stream_id": "card"}
    times = dict.fromkeys(("received_s", "earliest_s", "latest_s"), time.time())
    content = {"reason": reason, "is_concerning": True, "message": b"what it heard"}
    with office.writing() as db:
        db.execute(held.insert().values(**row, **times, **content))


def messages(office):
    with office.writing() as db:
        return db.scalars(sa.select(held.c.message)).all()


@pytest.mark.parametrize(
    ("count", "named", "erased", "reason", "is_kept"),
    [
        (1, 0, 0, "after handover", False),
        (1, 0, 0, "undated", False),
        (1, 0, 0, "two cards", True),
        (1, None, 0, "lost assignment", True),
        (2, 0, 0, "after handover", True),
        (2, 0, 1, "after handover", True),
        (2, 1, 1, "after handover", False),
        (2, 1, 1, "left in inbox", True),
    ],
)
def test_only_what_may_be_of_another_is_kept(office, count, named, erased, reason, is_kept):
    history = pass_device_along(office, count)
    hold(office, "lost" if named is None else history[named].id, reason)
    said = office.erase(history[erased].patient_id)
    is_on_disk = bool(files_holding("what it heard", office.folder))
    assert ("1 held reading(s)" in said, is_on_disk) == (is_kept, is_kept)


@ON_BOTH_ENGINES
def test_it_goes_with_the_last_patient_whose_it_may_be(office):
    first, second = pass_device_along(office, 2)
    hold(office, first.id, "after handover")
    office.erase(first.patient_id)
    assert messages(office) == [b"what it heard"]
    office.erase(second.patient_id)
    assert messages(office) == [None]


@ON_BOTH_ENGINES
@pytest.mark.parametrize("backup", ["before it came", "while it waited"])
def test_one_that_was_assigned_and_erased_does_not_wait_again_after_a_restore(office, backup):
    first, second = pass_device_along(office, 2)
    office.back_up("before it came")
    hold(office, first.id, "after handover")
    office.back_up("while it waited")
    with office.writing() as db:
        db.execute(tables.streams.insert().values(number=1, assignment_id=second.id, id="card"))
        times = dict.fromkeys(("received_s", "earliest_s", "latest_s"), 0)
        filed = {"stream_number": 1, "id": "r", "sequence": 1, "message": b"what it heard"}
        db.execute(tables.readings.insert().values(**filed, **times))
        db.execute(held.update().values(message=None))
    office.erase(second.patient_id)
    office.command("clinic", "restore", office.place / backup, "--replace")
    assert messages(office) == [None]
