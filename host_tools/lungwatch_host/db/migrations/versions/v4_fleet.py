"""Reassignment, certificates, settings, rollouts, erasure, workers and users."""

from contextlib import suppress
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "4"
down_revision = "3"


def upgrade() -> None:
    _new_tables()
    for name in ("assigned_ms", "restored_ms"):
        op.add_column("devices", sa.Column(name, sa.BigInteger, nullable=False, server_default="0"))
    op.add_column("devices", sa.Column("revoked_s", sa.Double))
    op.add_column("devices", sa.Column("wanted_model", sa.String(64)))
    op.add_column("devices", sa.Column("equipment", sa.LargeBinary))
    op.add_column("devices", _flag("is_due"))
    op.add_column("assignments", sa.Column("ended_s", sa.Double))
    op.add_column("set_aside", sa.Column("device_id", sa.Text))
    op.add_column("set_aside", sa.Column("assignment_id", sa.String(64)))
    op.add_column("set_aside", _flag("is_newer"))
    _name_the_devices_of_set_aside()
    for index, table, column in [
        ("devices_due", "devices", "is_due"),
        ("assignments_by_device", "assignments", "device_id"),
        ("assignments_by_patient", "assignments", "patient_id"),
        ("audio_by_age", "audio", "received_s"),
        ("set_aside_by_device", "set_aside", "device_id"),
        ("erased_by_device", "erased", "device_id"),
        ("certificates_by_holder", "certificates", "holder"),
        ("settings_by_assignment", "settings", "assignment_id"),
    ]:
        op.create_index(index, table, [column])
    if op.get_bind().dialect.name == "postgresql":
        _tune_postgres()


def _new_tables() -> None:
    _table("erased", [_id("assignment_id")], _id("device_id"))
    _table(
        "certificates",
        [_needed("serial", sa.String(40))],
        _needed("holder", sa.Text()),
        sa.Column("pem", sa.Text),
        _needed("expires_s", sa.Double()),
        sa.Column("revoked_s", sa.Double),
    )
    _table(
        "settings",
        [_needed("number", sa.Integer())],
        _id("assignment_id", sa.ForeignKey("assignments.id", name="fk_settings_assignment_id")),
        _needed("created_s", sa.Double()),
        _needed("content", sa.LargeBinary()),
    )
    _table(
        "models",
        [_id("version")],
        _needed("content", sa.LargeBinary()),
        _needed("self_test", sa.LargeBinary()),
    )
    _table(
        "rollouts",
        [_needed("number", sa.Integer())],
        _id("model_version", sa.ForeignKey("models.version", name="fk_rollouts_model_version")),
        _needed("started_s", sa.Double()),
        _needed("trial_size", sa.Integer()),
        _needed("state", sa.Text()),
        sa.Column("reason", sa.Text),
    )
    rollout = sa.ForeignKey("rollouts.number", name="fk_offers_rollout_number")
    _table(
        "offers",
        [
            sa.Column("rollout_number", sa.Integer, rollout),
            _id("device_id", sa.ForeignKey("devices.id", name="fk_offers_device_id")),
        ],
        _needed("is_trial", sa.Boolean()),
        _needed("offered_s", sa.Double()),
        sa.Column("previous_model", sa.String(64)),
        _needed("outcome", sa.Text()),
        sa.Column("reason", sa.Text),
    )
    _table(
        "workers",
        [sa.Column("number", sa.Integer, autoincrement=False)],
        _needed("token", sa.String(32)),
        _needed("heard_s", sa.Double()),
    )
    _table("users", [_id("name")], _needed("role", sa.Text()), _needed("password_hash", sa.Text()))


def _name_the_devices_of_set_aside() -> None:
    table = sa.table("set_aside", sa.column("topic"), sa.column("device_id"))
    for topic in op.get_bind().scalars(sa.select(table.c.topic).distinct()).all():
        device_id = topic.removeprefix("lungwatch/v1/devices/").partition("/")[0]
        op.execute(table.update().where(table.c.topic == topic).values(device_id=device_id))


def _tune_postgres() -> None:
    op.execute("ALTER TABLE readings ALTER number TYPE bigint")
    op.execute("ALTER SEQUENCE readings_number_seq AS bigint")
    op.execute("ALTER TABLE audio ALTER reading_number TYPE bigint")
    op.execute("ALTER TABLE audio ALTER flac SET STORAGE EXTERNAL")
    # The default compression takes longer than all the rest of storing a reading.
    op.execute("ALTER TABLE readings ALTER message SET STORAGE EXTERNAL")
    with suppress(sa.exc.DBAPIError), op.get_bind().begin_nested():
        op.execute("ALTER TABLE readings ALTER message SET COMPRESSION lz4")
        op.execute("ALTER TABLE readings ALTER message SET STORAGE MAIN")


def _table(name: str, key: list[sa.Column[Any]], *columns: sa.Column[Any]) -> None:
    primary = sa.PrimaryKeyConstraint(*(each.name for each in key), name=f"pk_{name}")
    op.create_table(name, *key, *columns, primary)


def _needed(name: str, kind: sa.types.TypeEngine[Any]) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False)


def _id(name: str, *reference: sa.ForeignKey) -> sa.Column[Any]:
    return sa.Column(name, sa.String(64), *reference, nullable=False)


def _flag(name: str) -> sa.Column[bool]:
    return sa.Column(name, sa.Boolean, nullable=False, server_default=sa.false())
