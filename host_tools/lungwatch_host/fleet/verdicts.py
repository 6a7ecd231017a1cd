"""How one device has fared with a model that it was offered."""

from dataclasses import dataclass
from typing import Literal

import sqlalchemy as sa

from lungwatch.errors import printable
from lungwatch_host.db.devices import Device
from lungwatch_host.db.readings import newest_readings

DeviceResult = Literal["waiting", "running", "failed", "silent", "left out"]
_TO_ANSWER_S, _TO_MEASURE_S = 1800, 3 * 86400
_MOST_UNUSABLE = 3


@dataclass(frozen=True)
class Offer:
    device_id: str
    is_trial: bool
    offered_s: float
    previous_model: str | None
    outcome: DeviceResult
    reason: str | None


def judge(
    db: sa.Connection, offer: Offer, device: Device, model: str, is_awaited: bool, now_s: float
) -> tuple[DeviceResult, str | None]:
    """`is_awaited` is false for a device that was offline when it was offered."""
    status, waited_s = device.status, now_s - offer.offered_s
    if device.revoked_s:
        return "left out", "it was revoked"
    if status is None or status.model_version != model:
        held = status.holds("model") if status else None
        # A bundle's version is when it was signed, so an earlier refusal is told from this one.
        if held and held.refusal and held.refused_version >= int(offer.offered_s * 1000):
            return "failed", printable(held.refusal)
        if offer.outcome == "waiting" and is_awaited and waited_s > _TO_ANSWER_S:
            return "silent", f"it did not take the model in {_TO_ANSWER_S // 60} minutes"
        return offer.outcome, offer.reason
    if not offer.is_trial or offer.outcome == "running":
        return "running", None
    patient_id = device.assignment.patient_id if device.assignment else ""
    reports = (each.reading.report for each in newest_readings(db, patient_id, _MOST_UNUSABLE))
    usable = [each.quality.usable for each in reports if each.model_version == model]
    if any(usable):
        return "running", None
    if len(usable) == _MOST_UNUSABLE:
        return "failed", f"its last {_MOST_UNUSABLE} readings with the model were not usable"
    if waited_s > _TO_MEASURE_S:
        return "silent", f"it sent no usable reading in {_TO_MEASURE_S // 86400} days"
    return "waiting", None
