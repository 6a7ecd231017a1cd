"""Alerts made of concerns, a patient's own limits, and cards restored from a copy."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "6"
down_revision = "5"


def upgrade() -> None:
    _add_audio_pieces()
    _add_concerns()
    _add_held_readings()


def _add_held_readings() -> None:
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


def _add_concerns() -> None:
    limits = ("slow_per_min", "fast_per_min", "wheeze_percent")
    added: dict[str, list[sa.Column[Any]]] = {
        "patients": [
            *(sa.Column(name, sa.Integer) for name in limits),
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
