"""Alerts made of concerns, a patient's own limits, and cards restored from a copy."""

import ast
import json
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "6"
down_revision = "5"


def upgrade() -> None:
    _add_audio_pieces()
    _add_columns()
    _convert_reasons_to_concerns(op.get_bind())
    _order_restored_cards(op.get_bind())
    _add_handover_tables()


def _add_handover_tables() -> None:
    def required(kind: Any, *names: str) -> list[sa.Column[Any]]:
        return [sa.Column(name, kind, nullable=False) for name in names]

    def of_device(table: str) -> sa.ForeignKeyConstraint:
        return sa.ForeignKeyConstraint(["device_id"], ["devices.id"], f"fk_{table}_device_id")

    op.create_table(
        "cards",
        *required(sa.Integer, "id"),
        *required(sa.String(64), "device_id", "stream_id"),
        *required(sa.Double, "first_s", "last_s"),
        sa.Column("vouched_s", sa.Double, nullable=False, server_default="0"),
        sa.PrimaryKeyConstraint("id", name="pk_cards"),
        sa.UniqueConstraint("device_id", "stream_id", name="uq_cards_device_id"),
        of_device("cards"),
    )
    op.create_table(
        "handovers",
        *required(sa.String(64), "id", "device_id"),
        *required(sa.Double, "ended_s"),
        sa.Column("confirmed_s", sa.Double),
        *required(sa.Boolean, "has_backlog", "has_returned"),
        sa.Column("inbox_until_s", sa.Double),
        sa.PrimaryKeyConstraint("id", name="pk_handovers"),
    )
    op.create_index("handovers_by_device", "handovers", ["device_id"])
    op.create_table(
        "held_readings",
        *required(sa.Integer, "number"),
        *required(sa.String(64), "device_id", "reading_id", "claimed_id", "stream_id"),
        *required(sa.Text, "reason"),
        *required(sa.Double, "received_s", "earliest_s", "latest_s"),
        *required(sa.Boolean, "is_concerning"),
        sa.Column("message", sa.LargeBinary),
        sa.PrimaryKeyConstraint("number", name="pk_held_readings"),
        sa.UniqueConstraint("device_id", "reading_id", name="uq_held_readings_device_id"),
        of_device("held_readings"),
    )
    waiting = sa.text("message IS NOT NULL")
    op.create_index(
        "held_readings_waiting",
        "held_readings",
        ["device_id"],
        sqlite_where=waiting,
        postgresql_where=waiting,
    )


def _add_columns() -> None:
    limits = ("slow_per_min", "fast_per_min", "wheeze_percent")
    added: dict[str, list[sa.Column[Any]]] = {
        "patients": [
            *(sa.Column(name, sa.Integer) for name in limits),
            sa.Column("limits_set_s", sa.Double),
            sa.Column("triage_due_s", sa.Double, nullable=False, server_default="0"),
        ],
        "alerts": [
            sa.Column("level", sa.Text, nullable=False, server_default="review"),
            sa.Column("news_s", sa.Double, nullable=False, server_default="0"),
        ],
        "deliveries": [sa.Column("told_alert", sa.Integer)],
        "streams": [sa.Column("sequence_offset", sa.Integer, nullable=False, server_default="0")],
    }
    for table, columns in added.items():
        for column in columns:
            op.add_column(table, column)
    op.create_index("patients_by_triage_due", "patients", ["triage_due_s"])
    op.alter_column("patients", "latest", new_column_name="flags")
    op.alter_column("patients", "watch", new_column_name="alert_state")
    # It is built again from the readings and the alerts, when each patient is first looked at.
    op.execute("UPDATE patients SET alert_state = NULL")


def _convert_reasons_to_concerns(db: sa.Connection) -> None:
    """Each sentence is kept whole. It names no reading, so it takes the time of its alert."""
    update = sa.text(
        "UPDATE alerts SET reasons = :reasons, level = :level, urgency = :urgency,"
        " news_s = raised_s WHERE number = :number"
    )
    for number, began_s, stored in db.execute(
        sa.text("SELECT number, began_s, reasons FROM alerts")
    ).all():
        concerns = [
            _concern(key, words, began_s) for key, words in json.loads(bytes(stored)).items()
        ]
        reasons = [{"peak": each, "latest": each} for each in concerns]
        if any(each["level"] == "urgent" for each in concerns):
            row = {"level": "urgent", "urgency": 1010}
        else:
            row = {"level": "review", "urgency": 10}
        db.execute(update, {"number": number, "reasons": json.dumps(reasons).encode(), **row})


def _concern(key: str, words: str, time_s: float) -> dict[str, Any]:
    kind, site = ast.literal_eval(key) if key.startswith("(") else (key, None)
    if kind == "rate":
        kind = "slow" if "at or under" in words else "fast"
    level = "review" if kind == "change" else "urgent"
    unknown = {"severity": 1, "time_s": time_s, "reading_id": None}
    return {"kind": kind, "site": site, "level": level, "details": [words], **unknown}


def _order_restored_cards(db: sa.Connection) -> None:
    """A reading that reused a sequence number came from a restored card, and is the later one."""
    reused = "SELECT DISTINCT stream_number FROM readings GROUP BY stream_number, sequence"
    of_stream = "SELECT number, sequence FROM readings WHERE stream_number = :s ORDER BY number"
    for stream in db.scalars(sa.text(f"{reused} HAVING count(*) > 1")).all():
        offset, taken = 0, set[int]()
        for number, sequence in db.execute(sa.text(of_stream), {"s": stream}).all():
            if sequence + offset in taken:
                offset = max(taken) + 1 - sequence
            place = min(sequence + offset, (1 << 31) - 2)
            taken.add(place)
            move = "UPDATE readings SET sequence = :place WHERE number = :n"
            db.execute(sa.text(move), {"place": place, "n": number})
        shift = "UPDATE streams SET sequence_offset = :offset WHERE number = :s"
        db.execute(sa.text(shift), {"offset": offset, "s": stream})


def _add_audio_pieces() -> None:
    reading = sa.ForeignKey("readings.number", name="fk_audio_pieces_reading_number")
    op.create_table(
        "audio_pieces",
        sa.Column("reading_number", sa.BigInteger().with_variant(sa.Integer, "sqlite"), reading),
        sa.Column("start", sa.Integer, autoincrement=False),
        sa.Column("received_s", sa.Double, nullable=False),
        sa.Column("flac", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("reading_number", "start", name="pk_audio_pieces"),
    )
