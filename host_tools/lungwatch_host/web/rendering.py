"""Filling in templates, and the banners by which every page tells of a fault in the host."""

import time

import jinja2
from fastapi import Request, Response
from fastapi.responses import HTMLResponse

from lungwatch.presentation import wording
from lungwatch.triage.patient_limits import age_years
from lungwatch_host.clinic import baseline_review, flares, held_review
from lungwatch_host.clinic.alerts import alert_actions, concern_wording
from lungwatch_host.clinic.plans import wording as plan_wording
from lungwatch_host.fleet import device_state
from lungwatch_host.presentation import entry_wording, times
from lungwatch_host.web import facts, form_guard, states
from lungwatch_host.web.app_state import app_state_of

_WORKER_FAULTS = {
    "disk": "The host's disk is full: new readings cannot be stored, and raise no alert.",
    "database": "New readings cannot be stored, and raise no alert. The host's log says why.",
    "ingest": "The host has stopped taking in readings, so they raise no alert.",
}
# What base.html needs, for a page that does not say.
_DEFAULTS: dict[str, object] = {
    "user": None,
    "csrf": None,
    "author": None,
    "notice": None,
    "typed": {},  # the fields of each form that was not done, by its action
    "draft_pages": (),
    "is_snapshot": False,
    "banners": (),
    "held_notice": None,
    "duty_warnings": (),
    "section": "",  # the tab that is marked as current
    "watching": None,  # whose changes refresh the page: a patient's id, or "" for anyone's
}


TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("lungwatch_host.web"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
TEMPLATES.globals.update(
    age_years=age_years,
    alert_actions=alert_actions,
    concern_wording=concern_wording,
    device_state=device_state,
    due_reasons=baseline_review.DUE_REASONS,
    entry_wording=entry_wording,
    facts=facts,
    flares=flares,
    form_guard=form_guard,
    held_review=held_review,
    plan_wording=plan_wording,
    states=states,
    times=times,
    wording=wording,
    zip=zip,
)


def render(template: str, status: int = 200, /, **values: object) -> Response:
    html = TEMPLATES.get_template(template).render({**_DEFAULTS, "now_s": time.time(), **values})
    return HTMLResponse(html, status)


def host_banners(request: Request) -> list[str]:
    """These show without a login or a database, so they name no patient, path or server."""
    app_state = app_state_of(request)
    banners = []
    if not app_state.is_connected():
        banners.append("Not connected to the broker: new readings are not arriving.")
    is_healthy = app_state.worker_checks()
    faults = [text for part, text in _WORKER_FAULTS.items() if not is_healthy.get(part, True)]
    if faults:
        banners.append(f"{faults[0]} Devices keep them, and will send them again.")
    if not is_healthy.get("notifications", True):
        banners.append("The host has stopped sending messages. Nobody is told of urgent alerts.")
    if doubt := app_state.clinic.clock.doubt:
        banners.append(
            f"The host's clock is in doubt: {doubt}. Times and ages shown here may be wrong. "
            "Set the clock, or if it is right, run `lungwatch clock --confirm`."
        )
    return banners
