"""Alerts, dates of birth, and a baseline for each site and sensor."""

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"


def upgrade() -> None:
    op.add_column("patients", sa.Column("born", sa.Date))
    op.add_column("patients", sa.Column("watch", sa.LargeBinary))
    op.add_column("baselines", sa.Column("site", sa.Text))
    op.add_column("baselines", sa.Column("sensor", sa.Text))
    op.add_column(
        "baselines", sa.Column("standing", sa.Text, nullable=False, server_default="provisional")
    )
    patient = sa.ForeignKey("patients.id", name="fk_alerts_patient_id")
    op.create_table(
        "alerts",
        sa.Column("number", sa.Integer),
        sa.Column("patient_id", sa.String(64), patient, nullable=False),
        sa.Column("raised_s", sa.Double, nullable=False),
        sa.Column("began_s", sa.Double, nullable=False),
        sa.Column("ended_s", sa.Double),
        sa.Column("reasons", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_alerts"),
    )
    op.create_index("alerts_by_patient", "alerts", ["patient_id"])
