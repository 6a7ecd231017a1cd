"""Devices' health and versions, and the rollout."""

from collections import Counter
from dataclasses import dataclass

from fastapi import APIRouter, Response

from lungwatch.errors import InputError
from lungwatch.protocol.wifi import WifiSettings, country_code
from lungwatch_host.db import certificates, dead_letters, devices
from lungwatch_host.db.rollouts import latest_rollout, offers_of
from lungwatch_host.fleet import device_state, provisioning, rollouts, versions
from lungwatch_host.fleet.device_file import Equipment
from lungwatch_host.web import facts
from lungwatch_host.web.access import Administrator, Clinician
from lungwatch_host.web.form_guard import needs_no_guard
from lungwatch_host.web.request_context import RequestContext, attachment
from lungwatch_host.web.routes.parameters import PageNumber, Paging

router = APIRouter()
administrator_router = APIRouter(prefix="/fleet")

_PAGE_SIZE = 50
_ROLLOUT_ACTIONS = {"halt": "halted", "resume": "resumed", "rollback": "rolled back"}


@dataclass(frozen=True)
class _DeviceRow:
    device: devices.Device
    comparisons: dict[str, versions.Comparison]  # by the kind of update
    problems: list[str]


@router.get("/fleet")
def show_fleet(context: Clinician, q: str = "", page: PageNumber = 1) -> Response:
    context.clinic.notice_rotation()
    with context.reading() as db:
        all_devices = devices.find_devices(db, now_s=context.now_s)
        rollout = latest_rollout(db)
        offers = offers_of(db, rollout) if rollout else []
        unknown_devices = dead_letters.unknown_device_ids(db)
        broker_access = certificates.broker_access(db)
    root_version = context.clinic.trust.root.version
    matching = [device for device in all_devices if q.strip().lower() in device.id.lower()]
    rows = [_device_row(device, root_version, context.now_s) for device in matching]
    rows.sort(key=lambda row: device_state.rank_of(row.device, bool(row.problems)))
    paging = Paging.of(page, len(rows), _PAGE_SIZE, may_shrink=True)
    statuses = [device.status for device in all_devices if device.status and not device.revoked_s]
    context.audit_view("the fleet")
    return context.render(
        "fleet.html",
        section="fleet",
        watching="",
        rows=rows[paging.skipped :][: paging.size],
        total=len(all_devices),
        online=sum(device.is_online for device in all_devices),
        free=sum(not (device.assignment or device.revoked_s) for device in all_devices),
        models=Counter(status.model_version for status in statuses).most_common(),
        releases=Counter(status.software_version for status in statuses).most_common(),
        rollout=rollout,
        results=Counter(offer.result for offer in offers).most_common(),
        unknown_devices=unknown_devices,
        issues_certificates=context.clinic.issues_certificates,
        broker_access=broker_access,
        q=q,
        paging=paging,
    )


@administrator_router.post("/devices")
@needs_no_guard("an id that is taken is refused")
def add_device(context: Administrator) -> Response:
    device_id = context.text("device").strip()
    sites = tuple(site for site in context.text("sites").split(",") if site.strip())
    microphone = context.text("microphone").strip() or None
    has_bridge = bool(context.text("bridge"))
    if not (microphone or has_bridge):
        raise InputError("name the microphone, or tick the bridge")
    equipment = Equipment(sites, context.text("sensor").strip() or None, microphone, has_bridge)
    context.clinic.notice_rotation()
    with context.writing() as db:
        devices.register(db, device_id)
        text = provisioning.provisioning_file(
            context.clinic, db, device_id, equipment, wifi=_wifi_of(context)
        )
    return attachment(text.encode(), f"{device_id}.toml", "application/toml")


@administrator_router.post("/replace")
def replace_file(context: Administrator) -> Response:
    device_id, wifi = context.text("device").strip(), _wifi_of(context)
    context.clinic.notice_rotation()
    with context.writing() as db:
        context.check_unchanged(facts.of_revocations(certificates.broker_access(db)))
        text = provisioning.replacement_file(context.clinic, db, device_id, wifi=wifi)
    provisioning.write_access_files(context.clinic)
    return attachment(text.encode(), f"{device_id}.toml", "application/toml")


@administrator_router.post("/revoke")
@needs_no_guard("the lost device's id is typed in")
def revoke_device(context: Administrator) -> Response:
    device_id = context.text("device").strip()
    with context.writing() as db:
        provisioning.record_revocation(db, device_id)
    provisioning.write_access_files(context.clinic)
    return context.redirect(f"{device_id} is revoked.")


@administrator_router.post("/rollout")
def change_rollout(context: Administrator) -> Response:
    choice = context.text("do")
    if choice not in _ROLLOUT_ACTIONS:
        raise InputError("choose what to do")
    action = _ROLLOUT_ACTIONS[choice]
    with context.writing() as db:
        context.check_unchanged(facts.of_rollout(latest_rollout(db)))
        if choice == "halt":
            rollout = rollouts.halt(db)
        elif choice == "resume":
            rollout = rollouts.resume(db, context.now_s)
        else:
            rollout = rollouts.roll_back(db)
    return context.redirect(f"Rollout {rollout.number} is {action}.")


def _wifi_of(context: RequestContext) -> WifiSettings | None:
    country = context.text("country").strip()
    return WifiSettings(country=country_code(country)) if country else None


def _device_row(device: devices.Device, root_version: int, now_s: float) -> _DeviceRow:
    comparisons = versions.compare(device, root_version, now_s)
    problems = device_state.problems_of(device, comparisons, root_version, now_s)
    return _DeviceRow(device, {each.kind: each for each in comparisons}, problems)
