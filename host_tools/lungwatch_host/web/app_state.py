"""What all requests share: the clinic, the worker's health, and what is kept between requests."""

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from fastapi import Request

from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.web.drafts import Drafts


@dataclass(frozen=True)
class Notice:
    """A flash message for the next page. After a refusal it holds the form, so nothing is lost."""

    text: str
    is_refusal: bool = False
    secret: str | None = None  # a new password or token, which is shown once
    action: str = ""  # the path that the refused form was sent to
    form: Mapping[str, list[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class AppState:
    clinic: Clinic
    is_connected: Callable[[], bool]  # to the broker
    worker_checks: Callable[[], Mapping[str, bool]]  # whether each part of the worker is healthy
    is_demo: bool  # it sends no message and no heartbeat
    # By the session's digest and the page's path, since a user may have several pages open.
    notices: dict[tuple[str, str], Notice] = field(default_factory=dict)
    drafts: Drafts = field(default_factory=Drafts)
    # When each view was last audited, by the session's digest, what was viewed, and the patient.
    views_audited_s: dict[tuple[str, str, str | None], float] = field(default_factory=dict)
    login_lock: asyncio.Lock = field(default_factory=asyncio.Lock)


def app_state_of(request: Request) -> AppState:
    app_state: AppState = request.app.state.shared
    return app_state
