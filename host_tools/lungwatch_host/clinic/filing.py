"""Storing a batch of readings and entries, each once, and running the alert rule over them."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from lungwatch.protocol.messages import HIGHEST_COUNT, BareReading, Entry
from lungwatch_host.clinic.alerts.triage import PatientTriage, load_triages, save_triages
from lungwatch_host.db import entries, readings, streams
from lungwatch_host.db.batch_devices import BatchAssignment
from lungwatch_host.db.readings import NewReading
from lungwatch_host.db.streams import Stream
from lungwatch_host.timestamps import CLOCKS_MAY_DIFFER_S, date_reading, has_known_age

_ROUNDING_S = 2


@dataclass(frozen=True, slots=True)
class Incoming:
    assignment: BatchAssignment
    content: BareReading | Entry
    message: bytes  # as it arrived


def file_batch(db: sa.Connection, incoming: Sequence[Incoming], now_s: float) -> int:
    """Returns how many were new."""
    new_readings = [(x, x.content) for x in incoming if isinstance(x.content, BareReading)]
    new_entries = [(x, x.content) for x in incoming if isinstance(x.content, Entry)]
    return _file_readings(db, new_readings, now_s) + _file_entries(db, new_entries, now_s)


def _file_entries(
    db: sa.Connection, incoming: Sequence[tuple[Incoming, Entry]], now_s: float
) -> int:
    if not incoming:
        return 0
    their_streams = streams.find_or_add(db, [entry for _, entry in incoming])
    new_count = 0
    triages: dict[str, PatientTriage] = {}
    for (each, entry), stream in zip(incoming, their_streams, strict=True):
        assignment = each.assignment
        previous_s = streams.previous_earliest_s(db, stream.number, entry.after_reading + 1)
        taken = date_reading(entry, assignment.started_s, previous_s, now_s)
        if not entries.add_entry(db, stream.number, entry.id, taken, each.message, now_s):
            continue
        new_count += 1
        if assignment.patient_id not in triages:
            # Read again, since the batch's readings may have changed it.
            (triages[assignment.patient_id],) = load_triages(db, [assignment.patient_id])
        is_late = stream.has_passed(entry.after_reading + 1) or not assignment.is_current
        triages[assignment.patient_id].observe_entry(db, entry, taken, is_late, now_s)
    _finish(db, triages.values(), now_s)
    return new_count


def _file_readings(
    db: sa.Connection, incoming: Sequence[tuple[Incoming, BareReading]], now_s: float
) -> int:
    if not incoming:
        return 0
    batch = [reading for _, reading in incoming]
    their_streams = streams.find_or_add(db, batch)
    stored = _already_stored(db, batch, their_streams)
    new_count = 0
    unwritten: list[NewReading] = []
    triages: dict[str, PatientTriage] = {}
    for (each, reading), stream in zip(incoming, their_streams, strict=True):
        assignment = each.assignment
        if (stream.number, reading.id) in stored:
            continue
        stored.add((stream.number, reading.id))
        new_count += 1

        sequence, is_late = reading.sequence, False
        if _may_be_out_of_order(reading, stream):
            # Finding its place queries the stream, which must hold the batch so far.
            readings.add_readings(db, unwritten)
            unwritten.clear()
            sequence, is_late = _place_in_stream(db, reading, stream, assignment.started_s, now_s)
        if is_late:
            previous_s = streams.previous_earliest_s(db, stream.number, sequence)
            taken = date_reading(reading, assignment.started_s, previous_s, now_s)
        else:
            taken = date_reading(reading, assignment.started_s, stream.last_earliest_s, now_s)
            stream.last_sequence = sequence
            stream.last_earliest_s, stream.last_latest_s = taken.earliest_s, taken.latest_s
        unwritten.append(
            NewReading(
                stream.number,
                reading.id,
                sequence,
                now_s,
                taken.earliest_s,
                taken.latest_s,
                each.message,
                readings.score_of(reading.report),
            )
        )

        if assignment.patient_id not in triages:
            triages[assignment.patient_id] = PatientTriage.from_row(assignment.triage_row)
        triage = triages[assignment.patient_id]
        triage.observe(db, reading, taken, is_late or not assignment.is_current, now_s)

    readings.add_readings(db, unwritten)
    _finish(db, triages.values(), now_s)
    return new_count


def _finish(db: sa.Connection, triages: Collection[PatientTriage], now_s: float) -> None:
    for triage in triages:
        triage.finish_batch(db, now_s)
    save_triages(db, triages)


def _may_be_out_of_order(reading: BareReading, stream: Stream) -> bool:
    return stream.has_passed(reading.sequence) or stream.sequence_offset != 0


def _already_stored(
    db: sa.Connection, batch: Sequence[BareReading], their_streams: Sequence[Stream]
) -> set[tuple[int, str]]:
    """The stream's number and the id of each repeat.

    Only readings that may be out of order are looked up. Any other repeat breaks the unique index,
    and is looked up when ingest tries it again alone.
    """
    ids_by_stream = defaultdict(list)
    for reading, stream in zip(batch, their_streams, strict=True):
        if _may_be_out_of_order(reading, stream) or len(batch) == 1:
            ids_by_stream[stream.number].append(reading.id)
    return streams.stored_among(db, ids_by_stream)


def _place_in_stream(
    db: sa.Connection, reading: BareReading, stream: Stream, assigned_s: float, now_s: float
) -> tuple[int, bool]:
    """Returns the sequence to store it under, and whether it is late.

    A card that was restored from a copy counts on from an old number. Its new readings are
    distinguished from late ones by their times, or by a number that another reading already has.
    """
    sequence = min(reading.sequence + stream.sequence_offset, HIGHEST_COUNT)
    is_reused = streams.has_sequence(db, stream.number, sequence)
    taken = date_reading(reading, assigned_s, None, now_s)
    is_dated = taken.is_exact or has_known_age(reading)

    last_s = stream.last_latest_s or 0
    # A time that is still to come was written under a wrong clock, and orders nothing.
    is_last_dated = last_s <= now_s + CLOCKS_MAY_DIFFER_S
    after_last_s = taken.latest_s - last_s if is_last_dated else 0

    if reading.sent is not None and not is_dated and is_last_dated:
        # A backlog from before a restart shares one latest time with the readings that overtook it.
        is_earlier = after_last_s < CLOCKS_MAY_DIFFER_S
        follows_s = taken.latest_s - CLOCKS_MAY_DIFFER_S
    else:
        is_earlier = is_dated and after_last_s < -_ROUNDING_S
        follows_s = taken.latest_s
    is_misnumbered = is_reused or (is_dated and not stream.has_passed(sequence))
    if is_earlier and is_misnumbered:
        return streams.last_sequence_by(db, stream.number, follows_s), True

    if not stream.has_passed(sequence):
        return sequence, False
    is_newer = is_dated and after_last_s > CLOCKS_MAY_DIFFER_S
    if not (is_reused or is_newer):
        return sequence, True

    # The card was restored, so this reading and those after it go to the end of the stream.
    sequence = min((stream.last_sequence or 0) + 1, HIGHEST_COUNT)
    stream.sequence_offset = sequence - reading.sequence
    streams.set_sequence_offset(db, stream.number, stream.sequence_offset)
    return sequence, False
