"""Devices' health and versions, and the rollout."""

import time
from collections import Counter

from fastapi import APIRouter, Response

from lungwatch.errors import InputError
from lungwatch_host.db import dead_letters, devices
from lungwatch_host.fleet import device_state, provisioning, rollouts, versions
from lungwatch_host.fleet.device_file import Equipment
from lungwatch_host.web.access import Administrator, Clinician
from lungwatch_host.web.request_context import attachment
from lungwatch_host.web.routes import held
from lungwatch_host.web.routes.parameters import PageNumber

routes, changes = APIRouter(), APIRouter(prefix="/fleet")
routes.include_router(held.routes)

_PAGE_SIZE = 50


@routes.get("/fleet")
def overview(visit: Clinician, q: str = "", page: PageNumber = 1) -> Response:
    clinic, now_s = visit.site.clinic, visit.now_s
    clinic.notice_rotation()
    with visit.reading() as db:
        found, rollout = devices.find_devices(db, now_s=now_s), rollouts.latest(db)
        offers = rollouts.offers_of(db, rollout) if rollout else []
        strangers = dead_letters.strangers(db)
    rows, root = [], clinic.trust.root.version
    for each in found:
        if q.strip().lower() in each.id.lower():
            compared = versions.compare(each, root, now_s)
            rows.append(
                (
                    each,
                    {x.kind: x for x in compared},
                    device_state.troubles_of(each, compared, root, now_s),
                )
            )
    rows.sort(key=lambda row: (bool(row[0].revoked_s), not row[2], row[0].is_online))
    in_use = [each.status for each in found if each.status and not each.revoked_s]
    visit.saw("the fleet")
    return visit.page(
        "fleet.html",
        section="fleet",
        live="",
        standing=device_state,
        rows=rows[(page - 1) * _PAGE_SIZE : page * _PAGE_SIZE],
        total=len(found),
        online=sum(each.is_online for each in found),
        free=sum(not (each.assignment or each.revoked_s) for each in found),
        models=Counter(each.model_version for each in in_use).most_common(),
        releases=Counter(each.software_version for each in in_use).most_common(),
        rollout=rollout,
        outcomes=Counter(each.outcome for each in offers).most_common(),
        strangers=strangers,
        q=q,
        page=page,
        has_more=page * _PAGE_SIZE < len(rows),
    )


@changes.post("/devices")
def add_device(visit: Administrator) -> Response:
    device_id, clinic = visit.text("device").strip(), visit.site.clinic
    sites = tuple(filter(str.strip, visit.text("sites").split(",")))
    microphone, has_bridge = visit.text("microphone").strip() or None, bool(visit.text("bridge"))
    if not (microphone or has_bridge):
        raise InputError("name the microphone, or tick the bridge")
    equipment = Equipment(sites, visit.text("sensor").strip() or None, microphone, has_bridge)
    clinic.notice_rotation()
    with visit.changing(f"added the device {device_id}") as db:
        devices.register(db, device_id)
        text = provisioning.provisioning_file(clinic, db, device_id, equipment)
    return attachment(text.encode(), f"{device_id}.toml", "application/toml")


@changes.post("/revoke")
def revoke(visit: Administrator) -> Response:
    device_id = visit.text("device").strip()
    with visit.changing(f"revoked the device {device_id}") as db:
        provisioning.revoke_in(db, device_id)
    provisioning.publish_access(visit.site.clinic)
    return visit.done(f"{device_id} is revoked.")


@changes.post("/rollout")
def steer(visit: Administrator) -> Response:
    steps = {
        "halt": ("halted", rollouts.halt),
        "resume": ("resumed", lambda db: rollouts.resume(db, time.time())),
        "rollback": ("rolled back", rollouts.roll_back),
    }
    if visit.text("do") not in steps:
        raise InputError("choose what to do")
    deed, step = steps[visit.text("do")]
    with visit.changing(f"{deed} a rollout") as db:
        # A second press must not undo the rollout before this one.
        if not (last := rollouts.latest(db)) or visit.text("seen") != f"{last.number} {last.state}":
            raise InputError("the rollout has moved on; look again")
        step(db)
    return visit.done(f"Rollout {last.number} is {deed}.")
