"""A model goes to a few devices, then to ever larger waves, and stops if they fail."""

from collections.abc import Collection, Sequence

import sqlalchemy as sa

from lungwatch.errors import InputError, printable
from lungwatch_host.db import audit, devices
from lungwatch_host.db import rollouts as stored
from lungwatch_host.db.devices import Device
from lungwatch_host.db.readings import newest_readings
from lungwatch_host.db.rollouts import DeviceResult, Offer, Rollout, RolloutState

_WAVE_GROWTH = 3  # each wave is this many times the devices that already run the model
_MAX_FAILED_SHARE = 0.05
_MAX_UNUSABLE_READINGS = 3
_INSTALL_TIMEOUT_S, _FIRST_READING_TIMEOUT_S = 1800, 3 * 86400


def devices_lacking(
    db: sa.Connection, model_version: str, now_s: float | None = None
) -> list[Device]:
    found = devices.find_devices(db, now_s=now_s)
    return [each for each in found if each.wanted_model != model_version and not each.revoked_s]


def choose_trial(
    db: sa.Connection, model_version: str, count: int, named: Sequence[str], now_s: float
) -> list[Device]:
    """The devices that are named, or else the first `count` that can try the model."""
    last = stored.latest_rollout(db)
    if last and last.is_under_way:
        raise InputError(f"rollout {last.number} is under way; `lungwatch rollout halt` stops it")
    candidates = devices_lacking(db, model_version, now_s)
    if not candidates:
        raise InputError(f"no device lacks model {model_version}")
    eligible = [each for each in candidates if _can_join_trial(each)]
    for device_id in named:
        if devices.device_of(db, device_id).id not in (each.id for each in eligible):
            raise InputError(f"{device_id} must be online, have a patient, and lack that model")
    if not eligible:
        raise InputError("no device with a patient is online to try it first")
    if named:
        return [each for each in eligible if each.id in named]
    return eligible[:count]


def start(db: sa.Connection, model_version: str, trial: Sequence[Device], now_s: float) -> int:
    """Returns the rollout's number."""
    stored.add_rollout(db, model_version, len(trial), now_s)
    rollout = _latest_in_state(db, "trial")
    _offer_model(db, rollout, trial, now_s)
    audit.record_action(db, f"started rollout {rollout.number}")
    return rollout.number


def needs_advancing(db: sa.Connection) -> bool:
    """It does after it has finished too, while devices that were offline have yet to answer."""
    rollout = stored.latest_rollout(db)
    if rollout is None:
        return False
    if rollout.state == "finished":
        return bool(stored.offers_of(db, rollout, "waiting"))
    return rollout.is_under_way


def advance(db: sa.Connection, now_s: float) -> str | None:
    """Notes how the devices have fared, and starts the next wave. Returns why, if it halts."""
    rollout = stored.latest_rollout(db)
    if rollout is None or rollout.state in ("halted", "rolled back"):
        return None
    _update_results(db, rollout, stored.offers_of(db, rollout, "waiting"), now_s)
    is_wave_over = rollout.is_under_way and not stored.offers_of(db, rollout, "waiting")
    if is_wave_over:
        # A device that took the model may have fallen back since.
        _update_results(db, rollout, stored.offers_of(db, rollout, "running", "silent"), now_s)
    reason = _reason_to_halt(stored.offers_of(db, rollout))
    is_trial_over = is_wave_over and rollout.state == "trial"
    if not reason and is_trial_over and not stored.offers_of(db, rollout, "running"):
        reason = "no device is left to try it"
    if reason:
        _halt(db, rollout, reason)
    elif is_wave_over:
        _start_next_wave(db, rollout, now_s)
    return reason


def depends_on_any(db: sa.Connection, device_ids: Collection[str]) -> bool:
    """Whether the last rollout has yet to count one of these devices as failed."""
    rollout = stored.latest_rollout(db)
    if rollout is None or rollout.state == "rolled back":
        return False
    return bool(_unfailed_offers(db, rollout, device_ids))


def note_refusals(db: sa.Connection, device_ids: Collection[str], now_s: float) -> str | None:
    """Call it before the model can be sent to them again. Returns why, if the rollout halts."""
    rollout = stored.latest_rollout(db)
    if rollout is None or rollout.state == "rolled back":
        return None
    _update_results(db, rollout, _unfailed_offers(db, rollout, device_ids), now_s)
    if rollout.state == "halted":
        return None
    reason = _reason_to_halt(stored.offers_of(db, rollout))
    if reason:
        _halt(db, rollout, reason)
    return reason


def halt(db: sa.Connection) -> Rollout:
    rollout = _latest_in_state(db, "trial", "spreading", "finished")
    _halt(db, rollout, "it was halted by hand")
    return rollout


def resume(db: sa.Connection, now_s: float) -> Rollout:
    """Devices that failed are left out, and no longer count against it."""
    rollout = _latest_in_state(db, "halted")
    has_passed_trial = any(each.is_trial for each in stored.offers_of(db, rollout, "running"))
    stored.leave_out(db, rollout, "failed", "silent")
    stored.set_state(db, rollout, "spreading" if has_passed_trial else "trial")
    if not has_passed_trial:
        eligible = [each for each in _not_yet_offered(db, rollout, now_s) if _can_join_trial(each)]
        if not eligible:
            raise InputError("no other device with a patient is online to try it first")
        _offer_model(db, _latest_in_state(db, "trial"), eligible[: rollout.trial_size], now_s)
    audit.record_action(db, f"resumed rollout {rollout.number}")
    return rollout


def roll_back(db: sa.Connection) -> Rollout:
    """Undoes the latest rollout that is not yet undone: each device gets its previous model."""
    not_rolled_back = stored.not_rolled_back(db)
    if not not_rolled_back:
        raise InputError("there is no rollout to roll back")
    rollout, *earlier = not_rolled_back
    _revert_devices(db, stored.offers_of(db, rollout))
    if all(each.model_version != rollout.model_version for each in earlier):
        # Devices added since it finished have the model, and no offer.
        previous = next((each.model_version for each in earlier if each.state == "finished"), None)
        devices.replace_wanted_model(db, rollout.model_version, previous)
    stored.set_state(db, rollout, "rolled back", rollout.reason)
    audit.record_action(db, f"rolled back rollout {rollout.number}")
    return rollout


def _can_join_trial(device: Device) -> bool:
    return _is_reachable(device) and device.assignment is not None and device.has_confirmed_patient


def _is_reachable(device: Device) -> bool:
    return device.status is not None and device.is_online and not device.was_assigned_after_backup


def _latest_in_state(db: sa.Connection, *states: RolloutState) -> Rollout:
    rollout = stored.latest_rollout(db)
    if rollout is None:
        raise InputError("there has been no rollout")
    if rollout.state not in states:
        raise InputError(f"rollout {rollout.number} is in the state '{rollout.state}'")
    return rollout


def _unfailed_offers(
    db: sa.Connection, rollout: Rollout, device_ids: Collection[str]
) -> list[Offer]:
    return stored.offers_of(db, rollout, "waiting", "running", "silent", device_ids=device_ids)


def _not_yet_offered(db: sa.Connection, rollout: Rollout, now_s: float) -> list[Device]:
    offered = {each.device_id for each in stored.offers_of(db, rollout)}
    lacking = devices_lacking(db, rollout.model_version, now_s)
    return [each for each in lacking if each.id not in offered]


def _start_next_wave(db: sa.Connection, rollout: Rollout, now_s: float) -> None:
    """With no device left online it finishes, and the rest get the model when they connect."""
    wave = _not_yet_offered(db, rollout, now_s)
    online = [each for each in wave if _is_reachable(each)]
    if online:
        running_count = len(stored.offers_of(db, rollout, "running"))
        wave = online[: _WAVE_GROWTH * max(running_count, 1)]
    stored.set_state(db, rollout, "spreading" if online else "finished")
    _offer_model(db, _latest_in_state(db, "spreading", "finished"), wave, now_s)


def _offer_model(db: sa.Connection, rollout: Rollout, wave: Sequence[Device], now_s: float) -> None:
    if wave:
        stored.add_offers(db, rollout, {each.id: each.wanted_model for each in wave}, now_s)
        devices.set_wanted_models(db, {each.id: rollout.model_version for each in wave})


def _update_results(
    db: sa.Connection, rollout: Rollout, offers: Sequence[Offer], now_s: float
) -> None:
    by_device = {each.device_id: each for each in offers}
    for device in devices.find_devices(db, by_device):
        offer = by_device[device.id]
        result, reason = _result_of(db, rollout, offer, device, now_s)
        if result != offer.result:
            stored.set_result(db, rollout, device.id, result, reason)
            if result == "failed":
                _revert_devices(db, [offer])


def _result_of(
    db: sa.Connection, rollout: Rollout, offer: Offer, device: Device, now_s: float
) -> tuple[DeviceResult, str | None]:
    """How the device has fared with the model, and the reason if it does not run it."""
    status, waited_s = device.status, now_s - offer.offered_s
    if device.revoked_s:
        return "left out", "it was revoked"
    if status and status.model_version == rollout.model_version:
        if offer.is_trial and offer.result != "running":
            return _trial_result(db, device, rollout.model_version, waited_s)
        return "running", None
    if status:
        model = status.holds("model")
        # A bundle's version is when it was signed, so an earlier refusal is told from this one.
        if model.refusal and model.refused_version >= int(offer.offered_s * 1000):
            return "failed", printable(model.refusal)
    # Once the rollout has finished, those that wait were offline, and have no deadline.
    if offer.result == "waiting" and rollout.is_under_way and waited_s > _INSTALL_TIMEOUT_S:
        return "silent", f"it did not take the model in {_INSTALL_TIMEOUT_S // 60} minutes"
    return offer.result, offer.reason


def _trial_result(
    db: sa.Connection, device: Device, model_version: str, waited_s: float
) -> tuple[DeviceResult, str | None]:
    """A device in the trial must also send a usable reading that it made with the model."""
    newest = []
    if device.assignment:
        newest = newest_readings(db, device.assignment.patient_id, _MAX_UNUSABLE_READINGS)
    reports = [each.reading.report for each in newest]
    with_model = [each for each in reports if each.model_version == model_version]
    if any(each.quality.usable for each in with_model):
        return "running", None
    if len(with_model) == _MAX_UNUSABLE_READINGS:
        reason = f"its last {_MAX_UNUSABLE_READINGS} readings with the model were not usable"
        return "failed", reason
    if waited_s > _FIRST_READING_TIMEOUT_S:
        return "silent", f"it sent no usable reading in {_FIRST_READING_TIMEOUT_S // 86400} days"
    return "waiting", None


def _reason_to_halt(offers: Sequence[Offer]) -> str | None:
    counted = [each for each in offers if each.result != "left out"]
    failed = [each for each in counted if each.result in ("failed", "silent")]
    if any(each.is_trial for each in failed) or len(failed) > _MAX_FAILED_SHARE * len(counted):
        example = f"{failed[0].device_id}: {failed[0].reason}"
        return f"{len(failed)} of {len(counted)} device(s) failed; {example}"
    return None


def _halt(db: sa.Connection, rollout: Rollout, reason: str) -> None:
    """Only the devices that have proved the model keep it."""
    _revert_devices(db, stored.offers_of(db, rollout, "waiting", "silent"))
    stored.delete_waiting_offers(db, rollout)
    stored.set_state(db, rollout, "halted", reason)
    audit.record_action(db, f"halted rollout {rollout.number}")


def _revert_devices(db: sa.Connection, offers: Collection[Offer]) -> None:
    devices.set_wanted_models(db, {each.device_id: each.previous_model for each in offers})
