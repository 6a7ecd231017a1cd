"""Consent, audio, and why a device went offline."""

import sqlalchemy as sa
from alembic import op

revision = "3"
down_revision = "2"


def upgrade() -> None:
    op.add_column("devices", sa.Column("offline", sa.Text))
    patient = sa.ForeignKey("patients.id", name="fk_consents_patient_id")
    op.create_table(
        "consents",
        sa.Column("number", sa.Integer),
        sa.Column("patient_id", sa.String(64), patient, nullable=False),
        sa.Column("recorded_s", sa.Double, nullable=False),
        sa.Column("audio", sa.Boolean, nullable=False),
        sa.Column("note", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_consents"),
    )
    op.create_index("consents_by_patient", "consents", ["patient_id"])
    reading = sa.ForeignKey("readings.number", name="fk_audio_reading_number")
    op.create_table(
        "audio",
        sa.Column("reading_number", sa.Integer, reading),
        sa.Column("received_s", sa.Double, nullable=False),
        sa.Column("flac", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("reading_number", name="pk_audio"),
    )
