"""Putting the app together: its routers, and who may use each."""

from collections.abc import Callable, Mapping
from importlib.metadata import version
from pathlib import Path
from urllib.parse import urlsplit

from fastapi import APIRouter, Depends, FastAPI
from fastapi.staticfiles import StaticFiles
from starlette.middleware.trustedhost import TrustedHostMiddleware

from lungwatch.presentation.wording import NOTICE
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.web import access
from lungwatch_host.web.app_state import AppState
from lungwatch_host.web.guards import install_guards
from lungwatch_host.web.request_context import name_actor
from lungwatch_host.web.routes import (
    account,
    administration,
    alerts,
    api,
    audit,
    baseline,
    care,
    duty,
    enrolment,
    entries,
    fhir,
    fleet,
    held,
    login,
    merging,
    messages,
    patient,
    plan,
    reading,
    report,
    webhook,
    worklist,
)

_FOR_CLINICIANS = (
    worklist.router,
    patient.router,
    reading.router,
    entries.router,
    alerts.router,
    messages.router,
    plan.router,
    care.router,
    baseline.router,
    enrolment.router,
    merging.router,
    fleet.router,
    held.router,
    duty.router,
    report.router,
    account.router,
)
_FOR_ADMINISTRATORS = (
    administration.router,
    audit.router,
    duty.administrator_router,
    webhook.router,
    fleet.administrator_router,
)
_FOR_API_CLIENTS = (api.router, fhir.router)


def create_app(
    clinic: Clinic,
    is_connected: Callable[[], bool],
    monitoring: APIRouter | None = None,
    worker_checks: Callable[[], Mapping[str, bool]] = dict,
    is_demo: bool = False,
) -> FastAPI:
    """`monitoring` serves health and metrics. The two callables are described in `AppState`."""
    app = FastAPI(
        title="Lungwatch", version=version("lungwatch"), description=NOTICE, openapi_url=None
    )
    app.state.shared = AppState(clinic, is_connected, worker_checks, is_demo)
    install_guards(app)
    # Another site's name that resolves to loopback must not get these pages.
    public_host = urlsplit(clinic.config.dashboard_url or "").hostname or "localhost"
    app.add_middleware(TrustedHostMiddleware, allowed_hosts=["127.0.0.1", "localhost", public_host])
    app.mount("/static", StaticFiles(directory=Path(__file__).with_name("static")))

    def include(router: APIRouter, check: Callable[..., object], is_api: bool = False) -> None:
        dependencies = [Depends(check), Depends(name_actor)]
        app.include_router(router, dependencies=dependencies, include_in_schema=is_api)

    app.include_router(fhir.public_router)
    app.include_router(login.router, include_in_schema=False)
    for router in _FOR_CLINICIANS:
        include(router, access.require_login)
    for router in _FOR_ADMINISTRATORS:
        include(router, access.require_administrator)
    for router in _FOR_API_CLIENTS:
        include(router, access.require_api_client, is_api=True)
    if monitoring:
        include(monitoring, access.require_monitor)
    return app
