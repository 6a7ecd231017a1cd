"""A withdrawal of consent reaches the device even if consent has been given again since.

A device that missed it went on keeping sound. It deletes all that it holds when it hears of it,
and is asked for none until then. This needs no clock on the device, and no new software.
"""

from collections.abc import Collection

import sqlalchemy as sa

from lungwatch_host.db.bulk import among
from lungwatch_host.db.fleet import status_in
from lungwatch_host.db.tables import assignments, consents, devices


def missed_withdrawals(
    db: sa.Connection, device_ids: Collection[str], now_s: float
) -> dict[str, float]:
    """When it was recorded, for each device that still runs on a consent from before it."""
    if not device_ids:
        return {}
    query = (
        sa.select(devices.c.id, devices.c.status, consents.c.recorded_s)
        .select_from(devices.join(assignments))
        .join(consents, consents.c.patient_id == assignments.c.patient_id)
        .where(among(db, devices.c.id, device_ids), assignments.c.ended_s.is_(None))
        .where(~consents.c.audio)
        .order_by(consents.c.recorded_s)
    )
    missed = {}
    for device_id, message, withdrawn_s in db.execute(query):
        status = status_in(message)
        if not (status and status.care and status.care.audio_consent):
            continue
        # The version of care is the time at which it was signed. A withdrawal that a wrong clock
        # put in the future would seem missed until that day, unless the next version passes it.
        if status.care_version < withdrawn_s <= max(now_s, status.care_version + 1):
            missed[device_id] = withdrawn_s
    return missed
