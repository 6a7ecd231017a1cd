"""The WSGI application. One shell stays loaded, and its script fetches each screen as JSON.

So the way to call for help is still on the phone when the device stops answering.
"""

import json
import logging
from collections.abc import Iterable
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from time import monotonic
from urllib.parse import parse_qsl
from wsgiref.types import StartResponse, WSGIEnvironment

from lungwatch_device.language import best_language, speaking
from lungwatch_device.web import screens
from lungwatch_device.web.access import Gate, TooManyGuessesError
from lungwatch_device.web.exchange import BusyError, Exchange, Published, UseWifiScreen
from lungwatch_device.web.export import records_as_csv
from lungwatch_device.web.rendering import render, render_shell
from lungwatch_device.web.request_context import RequestContext, Screen
from lungwatch_device.web.times import PageClock

_log = logging.getLogger(__name__)

_STATIC = {"/page.css": "text/css", "/page.js": "text/javascript"}
_SCREENS = "/screens"
_MOST_FIELDS = 40
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    # With "no-referrer", a browser may give its own posts the origin "null".
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


@dataclass(frozen=True)
class _Response:
    text: str
    media_type: str = "application/json"
    status: HTTPStatus = HTTPStatus.OK


class PageApp:
    def __init__(self, gate: Gate, exchange: Exchange) -> None:
        self._gate, self._exchange = gate, exchange

    def __call__(self, environ: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        language = best_language(environ.get("HTTP_ACCEPT_LANGUAGE", ""))
        try:
            with speaking(language):
                response = self._route(environ, language)
        except BusyError:
            response = _refusal(HTTPStatus.SERVICE_UNAVAILABLE)
        except TooManyGuessesError:
            response = _refusal(HTTPStatus.TOO_MANY_REQUESTS)
        headers = {"Content-Type": f"{response.media_type}; charset=utf-8", **_HEADERS}
        start(f"{response.status.value} {response.status.phrase}", list(headers.items()))
        return [b"" if environ["REQUEST_METHOD"] == "HEAD" else response.text.encode()]

    def _route(self, environ: WSGIEnvironment, language: str) -> _Response:
        path, host = environ["PATH_INFO"], environ.get("HTTP_HOST", "")
        is_post, origin = environ["REQUEST_METHOD"] == "POST", environ.get("HTTP_ORIGIN")
        if not self._gate.is_own_host(host):
            return _refusal(HTTPStatus.MISDIRECTED_REQUEST)
        if (is_post or origin) and origin != f"http://{host}":
            return _refusal(HTTPStatus.FORBIDDEN)
        if environ["REQUEST_METHOD"] not in ("GET", "HEAD", "POST"):
            return _refusal(HTTPStatus.METHOD_NOT_ALLOWED)
        if path == "/":
            return _Response(render_shell(language), "text/html")
        if path in _STATIC:
            file = Path(__file__).with_name("static") / path[1:]
            return _Response(file.read_text(encoding="utf-8"), _STATIC[path])
        sent = environ["wsgi.input"].read().decode("latin-1") if is_post else None
        try:
            query = environ.get("QUERY_STRING", "") if sent is None else sent
            fields = dict(parse_qsl(query, keep_blank_values=True, max_num_fields=_MOST_FIELDS))
        except ValueError:
            return _refusal(HTTPStatus.BAD_REQUEST)
        if is_post and path == "/enter":
            peer = environ["REMOTE_ADDR"], int(environ["REMOTE_PORT"])
            token = self._gate.token_for(fields.get("key", ""), peer, int(environ["SERVER_PORT"]))
            return _json(token=token) if token else _refusal(HTTPStatus.UNAUTHORIZED)
        if not self._gate.is_in(environ.get("HTTP_AUTHORIZATION", "").removeprefix("Bearer ")):
            return _refusal(HTTPStatus.UNAUTHORIZED)
        phone = environ.get("HTTP_PHONE_TIME", ""), environ.get("HTTP_PHONE_ZONE", "")
        clock = PageClock(self._exchange.latest.now, *phone)
        context = RequestContext(self._exchange, clock, fields)
        if is_post and path == "/wifi/touch":
            return _json(is_held=context.ask(UseWifiScreen()))
        if path == "/export.csv":
            return _Response(records_as_csv(context.snapshot, clock), "text/csv")
        if path.startswith(f"{_SCREENS}/"):
            return _screen(context, path.removeprefix(_SCREENS), is_post)
        return _refusal(HTTPStatus.NOT_FOUND)


def _screen(context: RequestContext, route: str, is_post: bool) -> _Response:
    if not is_post and context.fields.get("version") == _version(context):
        return _json(live=_live(context.published))
    try:
        screen = screens.act(context, route) if is_post else screens.show(context, route)
        main = render(screen.template, context, **screen.values)
    except BusyError:
        raise
    except Exception:  # noqa: BLE001, the way to call for help must still be shown
        _log.exception("A screen of the page failed")
        screen = Screen(route, "broken.html")
        main = render(screen.template, context)
    snapshot = context.snapshot
    measured = screens.last_measured(snapshot)
    return _json(
        version=_version(context),
        live=_live(context.published),
        route=screen.route,
        identity=f"{screen.route} {screen.template} {screen.variant}",
        is_form=screen.is_form,
        is_guiding=snapshot.is_guiding,
        last_measured=measured and measured.id,
        main=main,
        notice=context.notice,
        banner=render("banner.html", context, screen=screen),
        help=render("help.html", context),
    )


def _version(context: RequestContext) -> str:
    """Who is watching, and what counts as today, change with the minute."""
    return f"{context.published.version}-{context.clock.now and context.clock.now.minute}"


def _live(published: Published) -> dict[str, object]:
    turn = published.snapshot.turn
    ends_s = turn.instruction.ends_s if turn else None
    return {
        "is_stale": published.is_stale,
        "level_db": published.level_db,
        "left_s": None if ends_s is None else max(ends_s - monotonic(), 0),
    }


def _json(**fields: object) -> _Response:
    return _Response(json.dumps(fields))


def _refusal(status: HTTPStatus) -> _Response:
    return _Response(status.phrase, "text/plain", status)
