"""What a screen is given, and what it gives back."""

import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field

from lungwatch.triage.entries import Answers
from lungwatch_device.language import _
from lungwatch_device.web.exchange import Answer, Enter, Exchange, Request, Snapshot
from lungwatch_device.web.times import PageClock

_ENTRY_IDS = uuid.UUID("6f0c1f0e-5b0b-4c56-9d3f-2a7be3c1a8d4")


@dataclass(frozen=True)
class Screen:
    route: str
    template: str
    values: Mapping[str, object] = field(default_factory=dict)
    variant: object = None  # when it changes, a screen reader starts again at the heading
    is_form: bool = False  # and so is left alone while someone may be typing


class RequestContext:
    def __init__(self, exchange: Exchange, clock: PageClock, fields: Mapping[str, str]) -> None:
        self._exchange, self.clock, self.fields = exchange, clock, fields
        self.published = exchange.latest
        self.notice: str | None = None  # about what was just asked

    @property
    def snapshot(self) -> Snapshot:
        return self.published.snapshot

    def ask(self, request: Request) -> Answer:
        answer = self._exchange.ask(request)
        self.published = self._exchange.latest
        return answer

    def change(self, request: Request) -> None:
        if not self.ask(request):
            self.notice = _("That could not be saved, so it may be forgotten.")

    def enter(self, answers: Answers) -> str:
        """The route of its entry. A phone that got no answer sends the same `once` again."""
        once = self.fields.get("once") or uuid.uuid4().hex
        entry_id = uuid.uuid5(_ENTRY_IDS, f"{once} {answers}")
        return f"/record/{self.ask(Enter(str(entry_id), answers))}"
