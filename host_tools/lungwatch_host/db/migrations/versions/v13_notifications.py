"""Staff's addresses and duty, alerts' waits and nurses, and a care plan's diagnosis."""

import json
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "13"
down_revision = "12"

# An alert kept only its last acknowledgement, so the first is found in its notes.
_FIRST_ACKNOWLEDGEMENTS = """
INSERT INTO acknowledgements (patient_id, alert_number, level, since_s, acknowledged_s)
SELECT patient_id, alerts.number, level, raised_s, coalesce(noted_s, acknowledged_s)
FROM alerts LEFT JOIN (
    SELECT alert_number, min(written_s) AS noted_s FROM notes WHERE deed != '' GROUP BY alert_number
) AS noted ON noted.alert_number = alerts.number
WHERE noted_s IS NOT NULL OR (outcome IS NOT NULL AND acknowledged_s IS NOT NULL)
ORDER BY alerts.number
"""


def upgrade() -> None:
    op.add_column("alerts", _required("waiting_since_s", sa.Double, "0"))
    op.add_column("alerts", _required("waiting_level", sa.Text, "review"))
    op.add_column("alerts", sa.Column("nurse", sa.String(64)))
    op.add_column("alerts", sa.Column("given_s", sa.Double))
    op.execute("UPDATE alerts SET waiting_since_s = raised_s, waiting_level = level")
    _create(
        "acknowledgements",
        {"patient_id": "patients.id", "alert_number": "alerts.number"},
        _required("patient_id", sa.String(64)),
        _required("alert_number", sa.Integer),
        _required("level", sa.Text),
        _required("since_s", sa.Double),
        _required("acknowledged_s", sa.Double),
    )
    op.execute(_FIRST_ACKNOWLEDGEMENTS)
    _add_diagnoses()
    op.create_table(
        "clinic_settings",
        sa.Column("name", sa.String(64)),
        _required("content", sa.LargeBinary),
        sa.PrimaryKeyConstraint("name", name="pk_clinic_settings"),
    )
    _create(
        "addresses",
        {"user_name": "users.name"},
        _required("user_name", sa.String(64)),
        _required("target", sa.Text),
        _required("label", sa.Text),
        _required("gets_digest", sa.Boolean),
        _required("digest_s", sa.Double),
        sa.Column("test_s", sa.Double),
        _required("told", sa.LargeBinary),
        _required("attempts", sa.Integer, "0"),
        _required("tried_s", sa.Double, "0"),
        _required("is_sending", sa.Boolean, sa.false()),
        _required("failures", sa.Integer, "0"),
        sa.Column("failing_since_s", sa.Double),
        sa.Column("error", sa.Text),
    )
    _create(
        "notifications",
        {"address_number": "addresses.number"},
        _required("address_number", sa.Integer),
        _required("sent_s", sa.Double),
        _required("is_urgent", sa.Boolean),
        _required("title", sa.Text),
        _required("body", sa.Text),
    )
    op.create_index("notifications_by_time", "notifications", ["sent_s"])


def _add_diagnoses() -> None:
    op.add_column("care_plans", sa.Column("diagnosis", sa.Text))
    db = op.get_bind()
    update = sa.text("UPDATE care_plans SET diagnosis = :diagnosis WHERE number = :number")
    for number, content in db.execute(sa.text("SELECT number, content FROM care_plans")).all():
        diagnosis = json.loads(bytes(content))["plan"].get("diagnosis")
        db.execute(update, {"diagnosis": diagnosis, "number": number})


def _create(table: str, references: dict[str, str], *columns: sa.Column[Any]) -> None:
    keys = (
        sa.ForeignKeyConstraint([name], [target], name=f"fk_{table}_{name}")
        for name, target in references.items()
    )
    primary_key = sa.PrimaryKeyConstraint("number", name=f"pk_{table}")
    op.create_table(table, sa.Column("number", sa.Integer), *columns, *keys, primary_key)


def _required(name: str, kind: Any, default: Any = None) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False, server_default=default)
