"""The routes. All are read-only, and the pages need no script."""

import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import NamedTuple

import jinja2
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles
from sqlalchemy import Connection
from starlette.exceptions import HTTPException
from starlette.middleware.trustedhost import TrustedHostMiddleware

from lungwatch._errors import InputError
from lungwatch._protocol import topics
from lungwatch_host import _wording
from lungwatch_host._dashboard import times
from lungwatch_host._dashboard.trend import charts_of
from lungwatch_host._store import alerts, baselines, fleet, readings
from lungwatch_host._store.database import Database
from lungwatch_host._store.set_aside import count_set_aside

_PAGE_SIZE = 60
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; img-src data:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__name__.rpartition(".")[0]),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


class _Row(NamedTuple):
    assignment: fleet.Assignment
    latest: list[readings.StoredReading]
    set_aside: int
    last_alert: list[alerts.Alert]

    @property
    def has_open_alert(self) -> bool:
        return any(each.ended_s is None for each in self.last_alert)


def create_app(database: Database, is_linked: Callable[[], bool]) -> FastAPI:
    app = FastAPI(openapi_url=None)
    # Another site's name that resolves to loopback must not get these pages.
    app.add_middleware(TrustedHostMiddleware, allowed_hosts=["127.0.0.1", "localhost"])
    app.mount("/static", StaticFiles(directory=Path(__file__).with_name("static")))

    def page_of(template: str, status: int = 200, **values: object) -> Response:
        html = _TEMPLATES.get_template(template).render(
            wording=_wording, times=times, now_s=time.time(), is_linked=is_linked(), **values
        )
        return HTMLResponse(html, status)

    @app.middleware("http")
    async def add_headers(
        request: Request, call_next: Callable[[Request], Awaitable[Response]]
    ) -> Response:
        response = await call_next(request)
        response.headers.update(_HEADERS)
        return response

    @app.exception_handler(HTTPException)
    def refused(_: Request, error: HTTPException) -> Response:
        return page_of("error.html", error.status_code, message=error.detail)

    @app.exception_handler(RequestValidationError)
    def misaddressed(*_: object) -> Response:
        return page_of("error.html", 404, message="There is no such page")

    @app.exception_handler(InputError)
    def unreadable(_: Request, error: InputError) -> Response:
        return page_of("error.html", 503, message=f"The database cannot be read: {error}")

    @app.get("/")
    def patients() -> Response:
        with database.reading() as db:
            rows = [
                _Row(
                    each,
                    _most_telling(readings.latest_at_each_site(db, each.patient_id)),
                    _set_aside(db, each),
                    alerts.newest_alerts(db, each.patient_id, 1),
                )
                for each in fleet.latest_assignments(db)
            ]
        rows.sort(key=lambda row: (not row.has_open_alert, row.assignment.patient_name.casefold()))
        return page_of("patients.html", rows=rows)

    @app.get("/patients/{patient_id}")
    def patient(patient_id: str, page: int = 1) -> Response:
        with database.reading() as db:
            found = fleet.find_assignments(db, patient_id=patient_id)
            if not found:
                raise HTTPException(404, "There is no such patient")
            total, skipping = readings.count_readings(db, patient_id), (page - 1) * _PAGE_SIZE
            if not 0 <= skipping < max(total, 1):
                raise HTTPException(404, "There is no such page")
            shown = readings.newest_readings(db, patient_id, _PAGE_SIZE, skipping)
            set_aside = _set_aside(db, found[-1])
            in_use = [each for each in baselines.versions_of(db, found[-1]) if each.is_in_use]
            placements = readings.recent_placements(db, patient_id)
            raised = alerts.newest_alerts(db, patient_id, _PAGE_SIZE)
        numbered = list(zip(range(total - skipping, 0, -1), shown, strict=False))
        return page_of(
            "patient.html",
            assignment=found[-1],
            set_aside=set_aside,
            baselines=in_use,
            without_baseline=[p for p in placements if all(p != each.placement for each in in_use)],
            alerts=raised,
            numbered=numbered,
            charts=charts_of(numbered[::-1]),
            page=page,
            has_older=skipping + _PAGE_SIZE < total,
        )

    return app


def _most_telling(latest: list[readings.StoredReading]) -> list[readings.StoredReading]:
    """One or none. A calm site must not hide another."""

    def need(stored: readings.StoredReading) -> tuple[bool, bool, bool]:
        report = stored.reading.report
        is_abnormal = report.finding not in (None, "normal")
        return bool(report.change and report.change.changed), is_abnormal, not report.finding

    return [max(latest, key=need)] if latest else []


def _set_aside(db: Connection, assignment: fleet.Assignment) -> int:
    return count_set_aside(
        db, assignment.device_id, topics.topic(assignment.device_id, topics.READING)
    )
