"""Baselines that are due or proposed, and versions that only change a prototype."""

import sqlalchemy as sa
from alembic import op

revision = "8"
down_revision = "7"


def upgrade() -> None:
    op.add_column("patients", sa.Column("baseline_flags", sa.Text))
    op.add_column(
        "patients",
        sa.Column("needs_baseline_review", sa.Boolean, nullable=False, server_default=sa.true()),
    )
    op.create_index("patients_for_baseline_review", "patients", ["needs_baseline_review", "id"])
    op.add_column("devices", sa.Column("running_model", sa.Text))
    op.add_column(
        "baselines",
        sa.Column("keeps_recordings", sa.Boolean, nullable=False, server_default=sa.false()),
    )
    op.add_column("baselines", sa.Column("flare_alert", sa.Integer))
