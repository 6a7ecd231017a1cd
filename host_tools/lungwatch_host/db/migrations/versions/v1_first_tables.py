"""Patients, devices, baselines and readings."""

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "patients",
        sa.Column("id", sa.String(64)),
        sa.Column("name", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_patients"),
    )
    op.create_table(
        "devices",
        sa.Column("id", sa.String(64)),
        sa.Column("last_heard_s", sa.Double),
        sa.Column("status", sa.LargeBinary),
        sa.PrimaryKeyConstraint("id", name="pk_devices"),
    )
    op.create_table(
        "assignments",
        sa.Column("id", sa.String(64)),
        _reference("assignments", "patient_id", "patients.id"),
        _reference("assignments", "device_id", "devices.id"),
        sa.Column("started_s", sa.Double, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_assignments"),
    )
    op.create_table(
        "baselines",
        _reference("baselines", "assignment_id", "assignments.id"),
        sa.Column("version", sa.Integer, autoincrement=False),
        sa.Column("created_s", sa.Double, nullable=False),
        sa.Column("content", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("assignment_id", "version", name="pk_baselines"),
    )
    op.create_table(
        "streams",
        sa.Column("number", sa.Integer),
        _reference("streams", "assignment_id", "assignments.id"),
        sa.Column("id", sa.String(64), nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_streams"),
        sa.UniqueConstraint("assignment_id", "id", name="uq_streams_assignment_id"),
    )
    op.create_table(
        "readings",
        sa.Column("number", sa.Integer),
        _reference("readings", "stream_number", "streams.number"),
        sa.Column("id", sa.String(64), nullable=False),
        sa.Column("sequence", sa.Integer, nullable=False),
        sa.Column("received_s", sa.Double, nullable=False),
        sa.Column("earliest_s", sa.Double, nullable=False),
        sa.Column("latest_s", sa.Double, nullable=False),
        sa.Column("message", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_readings"),
        sa.UniqueConstraint("stream_number", "id", name="uq_readings_stream_number"),
    )
    op.create_index("readings_in_order", "readings", ["stream_number", "sequence"])
    op.create_table(
        "set_aside",
        sa.Column("digest", sa.String(64)),
        sa.Column("topic", sa.Text, nullable=False),
        sa.Column("received_s", sa.Double, nullable=False),
        sa.Column("reason", sa.Text, nullable=False),
        sa.Column("message", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("digest", name="pk_set_aside"),
    )


def _reference(table: str, column: str, target: str) -> sa.Column[object]:
    kind = sa.Integer() if target.endswith(".number") else sa.String(64)
    key = sa.ForeignKey(target, name=f"fk_{table}_{column}")
    return sa.Column(column, kind, key, nullable=False)
