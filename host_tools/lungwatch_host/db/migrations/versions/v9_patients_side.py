"""The patient's entries, care plans, and a nurse's messages."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "9"
down_revision = "8"


def upgrade() -> None:
    _create(
        "entries",
        sa.Column("number", sa.BigInteger().with_variant(sa.Integer, "sqlite")),
        *_reference("entries", "stream_number", sa.Integer, "streams.number"),
        _required("id", sa.String(64)),
        _required("received_s", sa.Double),
        _required("earliest_s", sa.Double),
        _required("latest_s", sa.Double),
        _required("message", sa.LargeBinary),
        sa.UniqueConstraint("stream_number", "id", name="uq_entries_stream_number"),
    )
    op.create_index("entries_by_time", "entries", ["stream_number", "latest_s"])
    _create(
        "care_plans",
        sa.Column("number", sa.Integer),
        *_reference("care_plans", "patient_id", sa.String(64), "patients.id"),
        _required("saved_s", sa.Double),
        _required("author", sa.Text),
        _required("content", sa.LargeBinary),
    )
    op.create_index("care_plans_by_patient", "care_plans", ["patient_id"])
    _create_for_assignment(
        "plan_versions",
        _required("version", sa.BigInteger),
        sa.Column("name", sa.Text),
        sa.Column("page_key", sa.Text),
        sa.Column("page_key_digest", sa.String(64)),
    )
    _create_for_assignment(
        "nurse_messages",
        _required("id", sa.String(64)),
        _required("written_s", sa.Double),
        _required("author", sa.Text),
        _required("text", sa.Text),
        _required("version", sa.BigInteger),
        sa.Column("read_s", sa.Double),
        sa.Column("is_read_time_known", sa.Boolean),
    )
    op.create_table(
        "notices",
        *_reference("notices", "assignment_id", sa.String(64), "assignments.id"),
        _required("version", sa.BigInteger),
        sa.Column("name", sa.Text),
        _required("content", sa.LargeBinary),
        sa.PrimaryKeyConstraint("assignment_id", name="pk_notices"),
    )


def _create(table: str, *parts: sa.schema.SchemaItem) -> None:
    op.create_table(table, *parts, sa.PrimaryKeyConstraint("number", name=f"pk_{table}"))


def _create_for_assignment(table: str, *columns: sa.Column[Any]) -> None:
    assignment = _reference(table, "assignment_id", sa.String(64), "assignments.id")
    _create(table, sa.Column("number", sa.Integer), *assignment, *columns)
    op.create_index(f"{table}_by_assignment", table, ["assignment_id"])


def _required(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False)


def _reference(table: str, name: str, kind: Any, target: str) -> list[sa.schema.SchemaItem]:
    key = sa.ForeignKeyConstraint([name], [target], name=f"fk_{table}_{name}")
    return [_required(name, kind), key]
