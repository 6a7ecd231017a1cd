"""The oldest format that can be migrated: that of release 3616ed8."""

revision = "5"
down_revision = None


def upgrade() -> None:
    """Never run: a new database is made from db/tables.py, and stamped with the latest revision."""
