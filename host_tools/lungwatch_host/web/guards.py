"""What holds for every request and every answer, and how a refusal is shown."""

from collections.abc import Awaitable, Callable
from urllib.parse import quote

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, RedirectResponse
from starlette.exceptions import HTTPException

from lungwatch.errors import InputError
from lungwatch.limits import MAX_PATIENT_LIST_BYTES, MAX_REQUEST_BYTES
from lungwatch_host.db.database import DatabaseError
from lungwatch_host.web.app_state import render
from lungwatch_host.web.banners import host_banners

_FOR_PROGRAMS = ("/api/", "/fhir/", "/live", "/health", "/metrics")
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; "
    "img-src 'self' data:; media-src 'self'; connect-src 'self'; form-action 'self'; "
    "frame-ancestors 'none'; base-uri 'none'",
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def guard(app: FastAPI) -> None:
    @app.middleware("http")
    async def around(
        request: Request, call_next: Callable[[Request], Awaitable[Response]]
    ) -> Response:
        response = _refusal_of_form(request) if request.method == "POST" else None
        response = response or await call_next(request)
        response.headers.update(_HEADERS)
        return response

    @app.exception_handler(HTTPException)
    def refused(request: Request, error: HTTPException) -> Response:
        is_page = request.method == "GET" and "text/html" in request.headers.get("accept", "")
        if error.status_code == 401 and is_page and not request.url.path.startswith(_FOR_PROGRAMS):
            wanted = f"{request.url.path}?{request.url.query}".removesuffix("?")
            return RedirectResponse(f"/login?next={quote(wanted, errors='replace')}", 303)
        response = _error(request, error.status_code, error.detail)
        response.headers.update(error.headers or {})
        return response

    @app.exception_handler(RequestValidationError)
    def misaddressed(request: Request, error: RequestValidationError) -> Response:
        if not request.url.path.startswith(_FOR_PROGRAMS):
            return _error(request, 404, "There is no such page")
        return _error(
            request, 400, "; ".join(f"{x['loc'][-1]}: {x['msg']}" for x in error.errors())
        )

    @app.exception_handler(InputError)
    def not_done(request: Request, error: InputError) -> Response:
        visit = getattr(request.state, "visit", None) if request.method == "POST" else None
        is_ours = isinstance(error, DatabaseError) or request.method != "POST"
        words = f"The database cannot be used: {error}" if is_ours else str(error)
        if is_ours and not visit:
            # The cause names a path or a server, which is not for someone who has not logged in.
            words = "The clinic's data cannot be read just now. Nothing here is up to date"
        response: Response | None = visit.refused(words) if visit else None
        return response or _error(request, 503 if is_ours else 400, words)


def _refusal_of_form(request: Request) -> Response | None:
    """Before any of it is read. The login form has no token, so this is its guard too."""
    headers = request.headers
    if fetched_from := headers.get("sec-fetch-site"):
        is_foreign = fetched_from not in ("same-origin", "none")
    else:
        is_foreign = (
            headers.get("origin", "").partition("://")[2] != headers.get("host")
            and "origin" in headers
        )
    if is_foreign:
        return _error(request, 403, "That form came from another site")
    if "transfer-encoding" in headers or int(headers.get("content-length", 0)) > MAX_REQUEST_BYTES:
        most_mb = MAX_PATIENT_LIST_BYTES >> 20
        return _error(request, 413, f"That is too large: a file may have up to {most_mb} MB")
    return None


def _error(request: Request, status: int, message: str) -> Response:
    if request.url.path.startswith("/fhir/"):
        issue = {"severity": "error", "code": "processing", "diagnostics": message}
        outcome = {"resourceType": "OperationOutcome", "issue": [issue]}
        return JSONResponse(outcome, status, media_type="application/fhir+json")
    if request.url.path.startswith(_FOR_PROGRAMS):
        return JSONResponse({"detail": message}, status)
    return render("error.html", status, message=message, banners=host_banners(request))
