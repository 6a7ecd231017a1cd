"""The nurse's work: logins, the audit trail, notes, corrections and the webhook."""

import json
from typing import Any

import sqlalchemy as sa
from alembic import op

from lungwatch_host.db.texts import folded

revision = "5"
down_revision = "4"

_NEWEST = """
SELECT message, latest_s FROM readings
JOIN streams ON streams.number = stream_number JOIN assignments ON assignments.id = assignment_id
WHERE patient_id = :id ORDER BY started_s DESC, streams.number DESC, sequence DESC LIMIT 1
"""
_SUMMARY = "UPDATE patients SET searchable = :text, latest = :latest, latest_s = :at WHERE id = :id"


def upgrade() -> None:
    added: dict[str, list[sa.Column[Any]]] = {
        "patients": [
            *(sa.Column(name, sa.Text) for name in ("reference", "phone", "latest")),
            sa.Column("searchable", sa.Text, nullable=False, server_default=""),
            *(sa.Column(x, sa.Double) for x in ("paused_until_s", "discharged_s", "latest_s")),
        ],
        "alerts": [
            sa.Column("urgency", sa.Integer, nullable=False, server_default="0"),
            *(sa.Column(name, sa.Double) for name in ("acknowledged_s", "snoozed_until_s")),
            sa.Column("outcome", sa.Text),
        ],
        "users": [
            sa.Column(name, sa.Boolean, nullable=False, server_default=sa.false())
            for name in ("must_change", "is_disabled")
        ],
    }
    for table, columns in added.items():
        for column in columns:
            op.add_column(table, column)
    _access_tables()
    _work_tables()
    for index, table, names in [
        ("patients_by_reference", "patients", ["reference"]),
        ("baselines_by_standing", "baselines", ["assignment_id", "version", "standing"]),
        ("audit_by_subject", "audit", ["subject"]),
        ("notes_by_patient", "notes", ["patient_id"]),
        ("corrections_by_reading", "corrections", ["reading_number"]),
        ("deliveries_due", "deliveries", ["due_s"]),
    ]:
        op.create_index(index, table, names)
    op.execute("UPDATE alerts SET acknowledged_s = ended_s")
    pending = sa.text("ended_s IS NULL OR acknowledged_s IS NULL")
    op.create_index(
        "alerts_pending", "alerts", ["patient_id"], sqlite_where=pending, postgresql_where=pending
    )
    _sum_up_patients(op.get_bind())


def _access_tables() -> None:
    user = sa.ForeignKey("users.name", name="fk_passes_user_name")
    _table(
        "passes",
        sa.Column("digest", sa.String(64)),
        sa.Column("user_name", sa.String(64), user, nullable=False),
        *_needed(sa.Text(), "kind", "label"),
        *_needed(sa.Double(), "used_s", "expires_s"),
    )
    _table(
        "failed_logins",
        sa.Column("number", sa.Integer),
        *_needed(sa.String(64), "name_digest"),
        *_needed(sa.Text(), "address"),
        *_needed(sa.Double(), "failed_s"),
    )
    _table(
        "audit",
        sa.Column("number", sa.Integer),
        *_needed(sa.Double(), "time_s"),
        *_needed(sa.Text(), "actor", "action"),
        sa.Column("subject", sa.String(64)),
    )


def _work_tables() -> None:
    def patient_of(table: str, nullable: bool) -> sa.Column[Any]:
        key = sa.ForeignKey("patients.id", name=f"fk_{table}_patient_id")
        return sa.Column("patient_id", sa.String(64), key, nullable=nullable)

    alert = sa.ForeignKey("alerts.number", name="fk_notes_alert_number")
    _table(
        "notes",
        sa.Column("number", sa.Integer),
        patient_of("notes", nullable=False),
        sa.Column("alert_number", sa.Integer, alert),
        *_needed(sa.Double(), "written_s"),
        *_needed(sa.Text(), "author", "deed", "text"),
    )
    reading = sa.ForeignKey("readings.number", name="fk_corrections_reading_number")
    wide = sa.BigInteger().with_variant(sa.Integer, "sqlite")
    _table(
        "corrections",
        sa.Column("number", sa.Integer),
        sa.Column("reading_number", wide, reading, nullable=False),
        *_needed(sa.Double(), "written_s"),
        *_needed(sa.Text(), "author", "note"),
        sa.Column("finding", sa.Text),
    )
    _table("webhooks", sa.Column("url", sa.Text), *_needed(sa.Text(), "secret"))
    _table(
        "deliveries",
        sa.Column("id", sa.String(64)),
        patient_of("deliveries", nullable=True),
        *_needed(sa.Double(), "created_s"),
        *_needed(sa.LargeBinary(), "event"),
        *_needed(sa.Integer(), "attempts"),
        sa.Column("due_s", sa.Double),
        sa.Column("error", sa.Text),
    )


def _sum_up_patients(db: sa.Connection) -> None:
    for id_, name in db.execute(sa.text("SELECT id, name FROM patients")).all():
        message, at_s = db.execute(sa.text(_NEWEST), {"id": id_}).first() or (None, None)
        latest = message and _in_a_word(json.loads(bytes(message))["report"])
        db.execute(
            sa.text(_SUMMARY), {"id": id_, "text": folded(name), "latest": latest, "at": at_s}
        )


def _in_a_word(report: dict[str, Any]) -> str:
    if report["finding"] is None:
        return "unusable"
    if report["change"] and report["change"]["changed"]:
        return "changed"
    return "heard" if report["finding"] != "normal" else "calm" if report["change"] else "unscored"


def _table(name: str, key: sa.Column[Any], *columns: sa.Column[Any]) -> None:
    op.create_table(name, key, *columns, sa.PrimaryKeyConstraint(key.name, name=f"pk_{name}"))


def _needed(kind: sa.types.TypeEngine[Any], *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]
