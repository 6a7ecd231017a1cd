"""Alerts made of concerns, a patient's own limits, and cards restored from a copy."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "6"
down_revision = "5"


def upgrade() -> None:
    _add_concerns()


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
        "streams": [sa.Column("sequence_offset", sa.Integer, nullable=False, server_default="0")],
    }
    for table, columns in added.items():
        for column in columns:
            op.add_column(table, column)
    op.create_index("patients_by_triage_due", "patients", ["triage_due_s"])
