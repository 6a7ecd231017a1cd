"""The index of revisions, and what the webhook's receiver has asked for."""

import sqlalchemy as sa
from alembic import op

revision = "12"
down_revision = "11"

_INT64 = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def upgrade() -> None:
    op.create_table(
        "revisions",
        sa.Column("number", _INT64),
        sa.Column("key", sa.String(24), nullable=False),
        sa.Column("stream_number", sa.Integer, _link("stream", "streams"), nullable=False),
        sa.Column("reading_number", _INT64, _link("reading", "readings")),
        sa.Column("entry_number", _INT64, _link("entry", "entries")),
        sa.Column("contents", sa.Text),
        sa.Column("earliest_s", sa.Double, nullable=False),
        sa.Column("latest_s", sa.Double, nullable=False),
        sa.Column("changed_s", sa.Double, nullable=False),
        sa.Column("revision", sa.BigInteger),
        sa.Column("is_settled", sa.Boolean, nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_revisions"),
        *(
            sa.UniqueConstraint(each, name=f"uq_revisions_{each}")
            for each in ("key", "reading_number", "entry_number")
        ),
    )
    # Other systems know these readings' Observations by ids that begin with their numbers.
    op.execute("""
        INSERT INTO revisions
            (key, stream_number, reading_number, earliest_s, latest_s, changed_s, is_settled)
        SELECT CAST(number AS TEXT), stream_number, number, earliest_s, latest_s,
            coalesce(
                (SELECT max(written_s) FROM corrections WHERE reading_number = readings.number),
                received_s
            ),
            true
        FROM readings ORDER BY readings.number
    """)
    op.create_index("revisions_by_stream", "revisions", ["stream_number", "revision"])
    op.create_index("revisions_by_time", "revisions", ["latest_s"])
    op.create_index("revisions_in_order", "revisions", ["revision"])
    op.create_table(
        "last_revision",
        sa.Column("id", sa.String(64)),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_last_revision"),
    )
    op.add_column("webhooks", sa.Column("gone_s", sa.Double))
    op.add_column("webhooks", sa.Column("busy_until_s", sa.Double))
    op.add_column("deliveries", sa.Column("resent_s", sa.Double))
    op.add_column("deliveries", sa.Column("test_url", sa.Text))


def _link(row: str, table: str) -> sa.ForeignKey:
    return sa.ForeignKey(f"{table}.number", name=f"fk_revisions_{row}_number")
