"""Scores that the worklist reads without decoding, and a search that ignores punctuation."""

import time
from contextlib import suppress

import sqlalchemy as sa
from alembic import op

from lungwatch.errors import InputError
from lungwatch.protocol.messages import BARE_READING
from lungwatch.triage.corrections import corrected
from lungwatch_host.db.texts import searchable_text

revision = "10"
down_revision = "9"

# No trend shows earlier ones, and writing every row again would take as much disk again.
_SCORED_S = 11 * 86400
_READING = sa.text(
    "SELECT message, (SELECT finding FROM corrections WHERE reading_number = :n "
    "ORDER BY number DESC LIMIT 1) FROM readings WHERE number = :n"
)


def upgrade() -> None:
    db = op.get_bind()
    op.add_column("readings", sa.Column("score", sa.Double))
    op.create_index("readings_by_time", "readings", ["stream_number", "latest_s", "score"])
    _fill_scores(db)
    for id_, name, reference in db.execute(
        sa.text("SELECT id, name, reference FROM patients")
    ).all():
        row = {"id": id_, "text": searchable_text(name, reference)}
        db.execute(sa.text("UPDATE patients SET searchable = :text WHERE id = :id"), row)


def _fill_scores(db: sa.Connection) -> None:
    # The earlier of the two, in case the clock is ahead now or once was.
    last_s = min(time.time(), db.scalar(sa.text("SELECT max(latest_s) FROM readings")) or 0)
    recent = sa.text("SELECT number FROM readings WHERE latest_s > :since_s")
    for number in db.scalars(recent, {"since_s": last_s - _SCORED_S}).all():
        message, finding = db.execute(_READING, {"n": number}).one()
        # A damaged message must not keep the clinic from opening.
        with suppress(InputError):
            if change := corrected(BARE_READING.decode(message).report, finding).change:
                row = {"n": number, "score": change.score}
                db.execute(sa.text("UPDATE readings SET score = :score WHERE number = :n"), row)
