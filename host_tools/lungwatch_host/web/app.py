"""The dashboard and the API, put together."""

from collections.abc import Callable, Mapping
from importlib.metadata import version
from pathlib import Path
from urllib.parse import urlsplit

from fastapi import APIRouter, Depends, FastAPI
from fastapi.staticfiles import StaticFiles
from starlette.middleware.trustedhost import TrustedHostMiddleware

from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.presentation.wording import NOTICE
from lungwatch_host.web import access
from lungwatch_host.web.app_state import AppState
from lungwatch_host.web.guards import guard
from lungwatch_host.web.routes import (
    account,
    administration,
    alerts,
    api,
    baseline,
    care,
    enrolment,
    fhir,
    fleet,
    login,
    patient,
    reading,
    worklist,
)


def create_app(
    clinic: Clinic,
    is_linked: Callable[[], bool],
    monitoring: APIRouter | None = None,
    worker_checks: Callable[[], Mapping[str, bool]] = dict,
) -> FastAPI:
    app = FastAPI(
        title="Lungwatch", version=version("lungwatch"), description=NOTICE, openapi_url=None
    )
    app.state.site = AppState(clinic, is_linked)
    app.state.worker_checks = worker_checks
    guard(app)
    # Another site's name that resolves to loopback must not get these pages.
    public = urlsplit(clinic.config.dashboard_url or "").hostname or "localhost"
    app.add_middleware(TrustedHostMiddleware, allowed_hosts=["127.0.0.1", "localhost", public])
    app.mount("/static", StaticFiles(directory=Path(__file__).with_name("static")))

    def include(routes: APIRouter, check: Callable[..., object], is_api: bool = False) -> None:
        app.include_router(routes, dependencies=[Depends(check)], include_in_schema=is_api)

    app.include_router(login.routes, include_in_schema=False)
    for each in (worklist, patient, reading, alerts, care, baseline, enrolment, fleet, account):
        include(each.routes, access.logged_in)
    for routes in (administration.routes, fleet.changes):
        include(routes, access.administering)
    for each in (api, fhir):
        include(each.routes, access.calling, is_api=True)
    app.add_api_route("/live/banners", _banners, include_in_schema=False)
    if monitoring:
        include(monitoring, access.monitoring)
    return app


def _banners(visit: access.Clinician) -> list[str]:
    """Open pages ask for these apart from the rest, which cannot be shown on a full disk."""
    return visit.banners()
