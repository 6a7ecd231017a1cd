"""The checks on every request, the headers of every response, and how an error is shown."""

from collections.abc import Awaitable, Callable
from urllib.parse import quote

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, RedirectResponse
from starlette.exceptions import HTTPException

from lungwatch.errors import InputError
from lungwatch.limits import MAX_PATIENT_LIST_BYTES, MAX_REQUEST_BYTES
from lungwatch_host.clinic.exchange import fhir
from lungwatch_host.clinic.exchange.changes import StillIndexingError
from lungwatch_host.db.database import DatabaseError
from lungwatch_host.web.form_guard import StaleFormError
from lungwatch_host.web.rendering import host_banners, render
from lungwatch_host.web.request_context import RequestContext

_JSON_PATHS = ("/api/", "/fhir/", "/live", "/health", "/metrics")
_SECURITY_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; "
    "img-src 'self' data:; media-src 'self'; connect-src 'self'; form-action 'self'; "
    "frame-ancestors 'none'; base-uri 'none'",
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def install_guards(app: FastAPI) -> None:
    app.middleware("http")(_guard_request)
    app.exception_handler(HTTPException)(_handle_http_error)
    app.exception_handler(RequestValidationError)(_handle_bad_parameter)
    app.exception_handler(StillIndexingError)(_handle_still_indexing)
    app.exception_handler(InputError)(_handle_input_error)


async def _guard_request(
    request: Request, call_next: Callable[[Request], Awaitable[Response]]
) -> Response:
    """A form is checked before it is read. The login form has no CSRF token, so it needs this."""
    if request.method == "POST" and _is_cross_site(request):
        response = _error_response(request, 403, "That form came from another site")
    elif request.method == "POST" and _may_be_too_large(request):
        message = f"That is too large: a file may have up to {MAX_PATIENT_LIST_BYTES >> 20} MB"
        response = _error_response(request, 413, message)
    else:
        response = await call_next(request)
    response.headers.update(_SECURITY_HEADERS)
    return response


def _is_cross_site(request: Request) -> bool:
    if fetched_from := request.headers.get("sec-fetch-site"):
        return fetched_from not in ("same-origin", "none")
    origin = request.headers.get("origin")
    return origin is not None and origin.partition("://")[2] != request.headers.get("host")


def _may_be_too_large(request: Request) -> bool:
    if "transfer-encoding" in request.headers:
        return True  # its length is not known until it has been read
    return int(request.headers.get("content-length", 0)) > MAX_REQUEST_BYTES


def _handle_http_error(request: Request, error: HTTPException) -> Response:
    wants_html = request.method == "GET" and "text/html" in request.headers.get("accept", "")
    if error.status_code == 401 and wants_html and not request.url.path.startswith(_JSON_PATHS):
        wanted = f"{request.url.path}?{request.url.query}".removesuffix("?")
        return RedirectResponse(f"/login?next={quote(wanted, errors='replace')}", 303)
    response = _error_response(request, error.status_code, error.detail)
    response.headers.update(error.headers or {})
    return response


def _handle_bad_parameter(request: Request, error: RequestValidationError) -> Response:
    if not request.url.path.startswith(_JSON_PATHS):
        return _error_response(request, 404, "There is no such page")
    message = "; ".join(f"{each['loc'][-1]}: {each['msg']}" for each in error.errors())
    return _error_response(request, 400, message)


def _handle_still_indexing(request: Request, _: StillIndexingError) -> Response:
    response = _error_response(request, 503, "The clinic's readings are being indexed. Ask again")
    response.headers["Retry-After"] = "1"
    return response


def _handle_input_error(request: Request, error: InputError) -> Response:
    """A refused form goes back to its page. A GET has no form, so its error is the database's."""
    context: RequestContext | None = getattr(request.state, "context", None)
    is_database_fault = isinstance(error, DatabaseError)
    if request.method != "POST" or (is_database_fault and context is None):
        # The cause names a path or a server, which is not for someone who has not logged in.
        message = "The clinic's data cannot be read just now. Nothing here is up to date"
        return _error_response(request, 503, message)
    message = f"The database cannot be used: {error}" if is_database_fault else str(error)
    if context and context.referring_path:
        is_stale = isinstance(error, StaleFormError)
        return context.refuse_form(message, context.referring_path, is_stale)
    return _error_response(request, 503 if is_database_fault else 400, message)


def _error_response(request: Request, status: int, message: str) -> Response:
    if request.url.path.startswith("/fhir/"):
        return JSONResponse(fhir.operation_outcome(status, message), status, None, fhir.MEDIA_TYPE)
    if request.url.path.startswith(_JSON_PATHS):
        return JSONResponse({"detail": message}, status)
    return render("error.html", status, message=message, banners=host_banners(request))
