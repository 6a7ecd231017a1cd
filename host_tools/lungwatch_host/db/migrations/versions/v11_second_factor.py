"""The second factor, known browsers, and logins that may set a forgotten password."""

import sqlalchemy as sa
from alembic import op

revision = "11"
down_revision = "10"


def upgrade() -> None:
    op.create_table(
        "second_factors",
        sa.Column("user_name", sa.String(64), nullable=False),
        sa.Column("key", sa.Text, nullable=False),
        sa.Column("used_step", sa.BigInteger, nullable=False),
        sa.Column("wrong_codes", sa.Integer, nullable=False),
        sa.PrimaryKeyConstraint("user_name", name="pk_second_factors"),
        sa.ForeignKeyConstraint(["user_name"], ["users.name"], name="fk_second_factors_user_name"),
    )
    op.create_table(
        "recovery_codes",
        sa.Column("digest", sa.String(64), nullable=False),
        sa.Column("user_name", sa.String(64), nullable=False),
        sa.PrimaryKeyConstraint("digest", name="pk_recovery_codes"),
        sa.ForeignKeyConstraint(["user_name"], ["users.name"], name="fk_recovery_codes_user_name"),
    )
    op.add_column("passes", sa.Column("link_used_s", sa.Double))
    op.add_column("passes", sa.Column("new_totp_key", sa.Text))
    op.add_column(
        "failed_logins",
        sa.Column("is_known_browser", sa.Boolean, nullable=False, server_default=sa.false()),
    )
    # Only an administrator makes tokens, so these outlived a demotion.
    op.execute(
        "DELETE FROM passes WHERE kind = 'token' "
        "AND user_name IN (SELECT name FROM users WHERE role <> 'administrator')"
    )
