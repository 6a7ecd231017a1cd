"""What remains of a record that was merged into another."""

import sqlalchemy as sa
from alembic import op

revision = "14"
down_revision = "13"


def upgrade() -> None:
    op.create_table(
        "merged_patients",
        sa.Column("id", sa.String(64), nullable=False),
        sa.Column("patient_id", sa.String(64), nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("born", sa.Date),
        sa.Column("reference", sa.Text),
        sa.Column("phone", sa.Text),
        sa.Column("last_consent_s", sa.Double, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_merged_patients"),
        sa.ForeignKeyConstraint(
            ["patient_id"], ["patients.id"], name="fk_merged_patients_patient_id"
        ),
    )
