"""What all requests share: the clinic, the templates, and what is remembered between two."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import jinja2
from fastapi import Request, Response
from fastapi.responses import HTMLResponse

from lungwatch.triage.patient_limits import age_years
from lungwatch_host.clinic import concern_wording
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.presentation import times, wording
from lungwatch_host.web import states

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__name__.rpartition(".")[0]),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
# To a nurse, "model error" reads as a fault in the software.
_TEMPLATES.filters["plainly"] = lambda reason: reason.replace("model error", "distance")
_TEMPLATES.globals.update(
    wording=wording, concerns=concern_wording, times=times, states=states, age_years=age_years
)


@dataclass(frozen=True)
class Notice:
    """For the next page. After a refusal it holds the form, so that nothing typed is lost."""

    text: str
    is_refusal: bool = False
    secret: str | None = None  # shown once
    action: str = ""
    form: Mapping[str, list[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class AppState:
    clinic: Clinic
    is_linked: Callable[[], bool]
    notices: dict[tuple[str, str], Notice] = field(default_factory=dict)  # by login and path
    seen_s: dict[tuple[str, str, str | None], float] = field(default_factory=dict)


def app_state(request: Request) -> AppState:
    site: AppState = request.app.state.site
    return site


def render(template: str, status: int = 200, /, **values: object) -> Response:
    absent = {"user": None, "notice": None, "banners": (), "live": None, "section": ""}
    html = _TEMPLATES.get_template(template).render({**absent, "now_s": time.time(), **values})
    return HTMLResponse(html, status)
