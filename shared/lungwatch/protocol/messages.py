"""Readings and their audio, the patient's entries, their confirmations, and a device's status."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

import msgspec

from lungwatch.analysis.report import Report
from lungwatch.baseline.placement import UNNAMED, Placement
from lungwatch.baseline.profile import Profile
from lungwatch.errors import printable
from lungwatch.files.documents import Format
from lungwatch.limits import MAX_NURSE_MESSAGES, MAX_TEXT_CHARACTERS, MAX_TEXTS
from lungwatch.protocol.pieces import Download, NextPiece
from lungwatch.protocol.topics import Identifier
from lungwatch.triage.concerns import Observation
from lungwatch.triage.entries import EntryContent, EntryLimits, EntryObservation
from lungwatch.triage.limits import AgeGroup, Limits

HIGHEST_COUNT = (1 << 31) - 2
_Count = Annotated[int, msgspec.Meta(ge=0, le=HIGHEST_COUNT)]
_Text = Annotated[str, msgspec.Meta(max_length=MAX_TEXT_CHARACTERS)]
_Texts = Annotated[tuple[_Text, ...], msgspec.Meta(max_length=MAX_TEXTS)]
_Large = Annotated[int, msgspec.Meta(ge=0, le=1 << 50)]
Prompt = Literal["button", "schedule", "continuous"]
# A replayed file came while the device ran, or while it was stopped, or before its assignment.
FileArrival = Literal["running", "stopped", "before assignment"]
OfflineCause = Literal["connection lost", "stopped"]
Pace = Annotated[int, msgspec.Meta(ge=6, le=40)]
Milliseconds = _Large
# A handout prints it beside the key, so it can name nothing outside the home.
_PAGE_ADDRESS = r"\Ahttp://([A-Za-z0-9-]{1,63}\.local|127\.0\.0\.1):[0-9]{1,5}/\Z"


@dataclass(frozen=True)
class Moment:
    """A time as a device knows it. The wall clock of a Pi may be wrong by years."""

    boot_id: Identifier
    monotonic_s: Annotated[float, msgspec.Meta(ge=0, le=1e10)]
    unix_time_s: float
    clock_trusted: bool

    @property
    def trusted_date(self) -> datetime | None:
        return datetime.fromtimestamp(self.unix_time_s, UTC) if self.clock_trusted else None


@dataclass(frozen=True, kw_only=True)
class BareReading:
    """Without the profile, which is most of a reading, and which only a baseline needs."""

    id: Identifier
    assignment_id: Identifier
    stream_id: Identifier  # names the outbox, within which `sequence` rises
    sequence: _Count
    taken: Moment
    sent: Moment | None = None
    baseline_version: _Count | None
    report: Report
    placement: Placement = UNNAMED
    prompt: Prompt | None = None  # None for a replayed file
    file_arrival: FileArrival | None = None
    paced_per_min: Pace | None = None
    notes: _Texts = ()  # what went wrong with the sensors
    software_version: _Text | None = None
    settings_version: _Text | None = None  # None if they are as the device was provisioned

    def __post_init__(self) -> None:
        report = self.report
        if report.quality.usable != (report.finding is not None):
            raise ValueError("a reading has a finding if, and only if, it is usable")
        guesses = (report.phases, report.change, report.abnormal)
        if not report.quality.usable and any(guesses):
            raise ValueError("an unusable reading holds no guesses")
        if self.paced_per_min and (report.rate_per_min or report.ie_ratio):
            raise ValueError("a paced reading holds no rate and no I:E")

    @property
    def site(self) -> str | None:
        """The paced part counts with the site at which it was recorded."""
        return (self.placement.unpaced() if self.paced_per_min else self.placement).site

    def as_observation(self, time_s: float, limits: Limits) -> Observation:
        is_paced, is_continuous = bool(self.paced_per_min), self.prompt == "continuous"
        return Observation(self.id, time_s, self.site, self.report, limits, is_paced, is_continuous)


@dataclass(frozen=True, kw_only=True)
class Reading(BareReading):
    profile: Profile | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.profile and not self.report.quality.usable:
            raise ValueError("an unusable reading holds no guesses")


@dataclass(frozen=True, kw_only=True)
class Entry:
    """What the patient entered. It is delivered and confirmed as a reading is."""

    id: Identifier
    assignment_id: Identifier
    stream_id: Identifier  # the outbox's, as on its readings
    sequence: _Count  # counted apart from the readings'
    after_reading: _Count  # the `sequence` of the stream's last reading before it, or 0
    taken: Moment
    sent: Moment | None = None
    simulated: bool = False
    content: EntryContent

    def as_observation(
        self, time_s: float, limits: EntryLimits, age_group: AgeGroup | None
    ) -> EntryObservation:
        return EntryObservation(self.id, time_s, self.content, limits, age_group)


@dataclass(frozen=True)
class Audio:
    reading_id: Identifier
    assignment_id: Identifier
    flac: bytes


@dataclass(frozen=True)
class Confirmation:
    """An empty one says that the host has just connected, and may have missed messages."""

    stored: tuple[Identifier, ...] = ()  # readings and entries
    set_aside: tuple[Identifier, ...] = ()  # the device keeps these, and tries again later
    audio: tuple[Identifier, ...] = ()  # readings whose audio the device need not keep
    wants_audio: bool = False  # the patient's consent still holds
    next_piece: NextPiece | None = None


@dataclass(frozen=True)
class Care:
    """What a device must know of its patient."""

    audio_consent: bool = False
    age_group: AgeGroup | None = None
    limits: Limits | None = None  # None in the status of a device that cannot take them


@dataclass(frozen=True, kw_only=True)
class Health:
    """What could not be measured is None. Counts are since the service started."""

    uptime_s: _Large
    clock_trusted: bool
    gaps: _Count
    audio_waiting: _Count
    disk_free_mb: _Large | None
    temperature_c: Annotated[float, msgspec.Meta(ge=-100, le=300)] | None
    under_voltage: bool | None  # at any time since then
    faults: _Texts
    unix_time_s: float | None = None  # by which the host checks its own clock


@dataclass(frozen=True)
class Held:
    """What a device holds of one kind of update."""

    kind: _Text
    name: _Text | None = None  # of its content; None for what the device came with
    version: _Large = 0  # of its bundle
    is_retired: bool = False  # the key that signed it has been replaced
    refusal: _Text | None = None
    refused_version: _Large = 0


@dataclass(frozen=True)
class ReadReceipt:
    """The patient said that they had read a nurse's message."""

    message_id: Identifier
    read: Moment


@dataclass(frozen=True, kw_only=True)
class PageStatus:
    """Of the patient's page."""

    # Where it is served, or would be if the care plan had a key.
    address: Annotated[str, msgspec.Meta(pattern=_PAGE_ADDRESS)] | None = None
    is_open: bool = False
    receipts: Annotated[tuple[ReadReceipt, ...], msgspec.Meta(max_length=MAX_NURSE_MESSAGES)] = ()


@dataclass(frozen=True, kw_only=True)
class Status:
    assignment_id: Identifier
    software_version: _Text
    model_version: _Text
    # `baseline_version`, `refusal` and `care_version` repeat what `held` says of the baseline and
    # of care. The published schema promises them to programs that listen.
    baseline_version: _Count | None
    baseline_created_ms: _Large | None
    refusal: _Text | None
    unconfirmed_readings: _Count  # and entries, since a handover must wait for both
    care: Care | None = None
    care_version: _Large = 0
    health: Health | None = None
    root_version: _Count | None = None  # may be None in a stored status
    assigned_ms: Milliseconds = 0
    stream_id: Identifier | None = None  # tells apart two cards that run from one file
    settings_version: _Text | None = None
    settings: dict[str, Any] | None = None  # those that it holds, for a host that was restored
    certificate_serial: Annotated[str, msgspec.Meta(pattern="\\A[0-9a-f]{1,40}\\Z")] | None = None
    certificate_expires_s: _Large | None = None
    held: Annotated[tuple[Held, ...], msgspec.Meta(max_length=MAX_TEXTS)] = ()
    # None from a device that takes updates only whole.
    downloads: Annotated[tuple[Download, ...], msgspec.Meta(max_length=MAX_TEXTS)] | None = None
    page: PageStatus | None = None  # None from a device that takes no care plan and no notices

    def holds(self, kind: str) -> Held:
        return next((each for each in self.held if each.kind == kind), Held(kind))


@dataclass(frozen=True)
class Offline:
    """The broker sends it as the device's last will, or the device as it stops."""

    assignment_id: Identifier
    cause: OfflineCause


def as_text(text: str) -> str:
    """Cut to what a message may hold, so that a long note cannot cost a reading."""
    return printable(text)[:MAX_TEXT_CHARACTERS]


def as_texts(texts: Sequence[str]) -> tuple[str, ...]:
    return tuple(as_text(text) for text in texts[:MAX_TEXTS])


READING = Format("reading", 1, Reading)
BARE_READING = Format("reading", 1, BareReading)
ENTRY = Format("entry", 1, Entry)
CONFIRMATION = Format("confirmation", 1, Confirmation)
STATUS = Format("status", 1, Status)
AUDIO = Format("audio", 1, Audio)
OFFLINE = Format("offline", 1, Offline)
CARE = Format("care", 1, Care)
