"""When a reading or an entry was taken, as far as can be known."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime

import msgspec

from lungwatch.protocol.messages import BareReading, Entry, Moment

CLOCKS_MAY_DIFFER_S = 300
# A message is stamped at each sending, and nothing keeps it once a connection has timed out.
_LONGEST_TRANSIT_S = 300


@dataclass(frozen=True)
class Interval:
    """Unix times. They are equal for a reading whose time is known."""

    earliest_s: float
    latest_s: float

    @property
    def is_exact(self) -> bool:
        return self.earliest_s == self.latest_s

    @property
    def is_dated(self) -> bool:
        """Whether its time is known to within minutes."""
        return self.earliest_s >= self.latest_s - _LONGEST_TRANSIT_S

    @property
    def day(self) -> str | None:
        """In the host's time zone. None if it could be more than one."""
        first = datetime.fromtimestamp(self.earliest_s, UTC).astimezone().date()
        last = datetime.fromtimestamp(self.latest_s, UTC).astimezone().date()
        return first.isoformat() if first == last else None


def is_later(one: Interval, other: Interval, by_count: bool | None) -> bool:
    """`by_count` is what the device's own numbers say, if both come from one outbox.

    Times that are well apart overrule those, since a card restored from a copy counts again.
    """
    if one.earliest_s > other.latest_s + CLOCKS_MAY_DIFFER_S:
        return True
    if one.latest_s < other.earliest_s - CLOCKS_MAY_DIFFER_S:
        return False
    return one.latest_s >= other.latest_s if by_count is None else by_count


def has_known_age(reading: BareReading | Entry) -> bool:
    """Whether it was sent in the boot in which it was taken, so that its age was counted."""
    return reading.sent is not None and reading.sent.boot_id == reading.taken.boot_id


def as_if_sent_later(message: bytes, sent: Moment | None, waited_s: float) -> bytes:
    """For a message that waited in the host, or its age would be counted back from the wrong time.

    Keys that this release does not know stay.
    """
    if sent is None or waited_s <= 0:
        return message
    fields = msgspec.json.decode(message.decode("utf-8-sig"))
    fields["sent"] = replace(
        sent, monotonic_s=sent.monotonic_s + waited_s, unix_time_s=sent.unix_time_s + waited_s
    )
    return msgspec.json.encode(fields)


def date_reading(
    reading: BareReading | Entry, assigned_s: float, previous_s: float | None, received_s: float
) -> Interval:
    """`previous_s` is the earliest time of the reading before it, if there is one."""
    taken, sent = reading.taken, reading.sent
    is_same_boot = has_known_age(reading)
    if sent is None:
        least_age_s = 0.0
    elif is_same_boot:
        least_age_s = max(sent.monotonic_s - taken.monotonic_s, 0)
    else:
        # After a restart, all that is known is that it was taken before this boot began.
        least_age_s = max(sent.monotonic_s, 0)

    # The device's clock is believed if it was trusted, and gives a time that is possible.
    claims_s = [taken.unix_time_s] if taken.clock_trusted else []
    if sent and is_same_boot and sent.clock_trusted:
        claims_s.append(sent.unix_time_s - least_age_s)
    for claim_s in claims_s:
        if assigned_s - CLOCKS_MAY_DIFFER_S <= claim_s <= received_s + CLOCKS_MAY_DIFFER_S:
            return Interval(claim_s, claim_s)

    latest_s = received_s - least_age_s
    if is_same_boot and latest_s >= assigned_s - CLOCKS_MAY_DIFFER_S:
        # Only the time that it spent on its way is unknown.
        return Interval(latest_s - _LONGEST_TRANSIT_S, latest_s)

    # A time that is still to come was written under a wrong clock, and bounds nothing.
    earliest_s = previous_s if previous_s and previous_s < received_s else assigned_s
    earliest_s = min(earliest_s, received_s)
    return Interval(earliest_s, latest_s if latest_s > earliest_s else received_s)
