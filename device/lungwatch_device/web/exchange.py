"""All that passes between the service's loop and the page's threads. The loop never waits."""

import queue
import uuid
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from time import monotonic

from lungwatch.protocol.care_plan import CarePlan, NurseMessage
from lungwatch.protocol.messages import Moment
from lungwatch.triage.entries import Answers
from lungwatch.triage.limits import AgeGroup, Limits
from lungwatch.triage.patient_limits import OwnLimits
from lungwatch.triage.rule import TriageState
from lungwatch_device.measurement.diary import FlowVolume
from lungwatch_device.measurement.prompter import Turn
from lungwatch_device.network.wifi import Network, WifiState
from lungwatch_device.panel.interface import Record

_MOST_WAITING = 16
_ANSWER_WITHIN_S = 3
# An analysis can hold the loop for 45 s on the smallest Pi.
_STALE_AFTER_S, _ANALYSIS_STALE_AFTER_S = 20, 90


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    """It holds no name, and only the present patient's records."""

    has_clinic: bool
    is_continuous: bool
    turn: Turn | None  # None on a device that only replays files
    triage: TriageState
    limits: Limits
    own_limits: OwnLimits  # as entered on a device with no clinic
    age_group: AgeGroup | None
    plan: CarePlan
    best_peak_flow_l_min: int | None
    records: tuple[Record, ...]  # the oldest first
    curves: Mapping[str, FlowVolume]  # by their entry
    unsaved_ids: frozenset[str]
    sent_ids: frozenset[str]
    seen_ids: frozenset[str]
    messages: tuple[NurseMessage, ...]
    read_ids: frozenset[str]
    microphone: str | None  # None unless the page may choose another
    microphones: tuple[str, ...]
    is_finding_microphones: bool
    address: str | None  # of the page, on the home's network
    wifi: WifiState | None  # None unless the device manages it
    networks: tuple[Network, ...]

    @property
    def is_online(self) -> bool:
        """As far as the device knows. A network may still not lead to the clinic."""
        return self.wifi is None or self.wifi.mode in ("connected", "cable")

    @property
    def has_unsent(self) -> bool:
        return self.has_clinic and any(each.id not in self.sent_ids for each in self.records)

    @property
    def is_guiding(self) -> bool:
        return self.turn is not None and not (self.turn.is_idle or self.is_continuous)

    @property
    def unread(self) -> list[NurseMessage]:
        return [each for each in self.messages if each.id not in self.read_ids]

    def record(self, record_id: str | None) -> Record | None:
        return next((each for each in reversed(self.records) if each.id == record_id), None)


@dataclass(frozen=True)
class Published:
    snapshot: Snapshot
    version: str  # changes with the snapshot
    now: Moment
    level_db: float | None
    made_s: float

    @property
    def is_stale(self) -> bool:
        """The loop may hang while the page's threads still answer."""
        turn = self.snapshot.turn
        may_analyse = turn is None or turn.instruction.step == "analysing"
        limit_s = _ANALYSIS_STALE_AFTER_S if may_analyse else _STALE_AFTER_S
        return monotonic() - self.made_s > limit_s


@dataclass(frozen=True)
class Press:
    turn_id: str
    choice: str


@dataclass(frozen=True)
class Enter:
    entry_id: str
    answers: Answers


@dataclass(frozen=True)
class MarkRead:
    message_id: str


@dataclass(frozen=True)
class SetAgeGroup:
    age_group: AgeGroup


@dataclass(frozen=True)
class SetPlan:
    plan: CarePlan
    limits: OwnLimits


@dataclass(frozen=True)
class SetMicrophone:
    name: str


@dataclass(frozen=True)
class FindMicrophones:
    pass


@dataclass(frozen=True)
class UseWifiScreen:
    """A tap or a keystroke there. It keeps the hotspot open, and the list of networks fresh."""


@dataclass(frozen=True)
class JoinWifi:
    name: str
    password: str = field(repr=False)
    country: str | None


# Each can be made twice with no harm, since a phone repeats one that got no answer.
Request = (
    Press
    | Enter
    | MarkRead
    | SetAgeGroup
    | SetPlan
    | SetMicrophone
    | FindMicrophones
    | UseWifiScreen
    | JoinWifi
)
Answer = str | bool


class BusyError(Exception):
    """The loop has not answered yet. It may still carry the request out."""


class Exchange:
    def __init__(self) -> None:
        self._latest: Published | None = None
        self._waiting = queue.Queue[tuple[Request, Future[Answer]]](_MOST_WAITING)
        self._answered: list[tuple[Future[Answer], Answer]] = []

    @property
    def latest(self) -> Published:
        if (latest := self._latest) is None:
            raise BusyError
        return latest

    def ask(self, request: Request) -> Answer:
        """From the page. When it returns, `latest` shows the request's effect."""
        answer = Future[Answer]()
        try:
            self._waiting.put_nowait((request, answer))
            return answer.result(_ANSWER_WITHIN_S)
        except (queue.Full, TimeoutError):
            raise BusyError from None

    def answer_one(self, answer: Callable[[Request], Answer]) -> None:
        """One in each round of the loop, since each may wait for the disk."""
        if not self._waiting.empty():
            request, future = self._waiting.get_nowait()
            self._answered.append((future, answer(request)))

    def publish(self, snapshot: Snapshot, now: Moment, level_db: float | None) -> None:
        last = self._latest
        version = last.version if last and last.snapshot == snapshot else uuid.uuid4().hex
        self._latest = Published(snapshot, version, now, level_db, monotonic())
        while self._answered:
            future, answer = self._answered.pop()
            future.set_result(answer)

    def close(self) -> None:
        self._latest = None
