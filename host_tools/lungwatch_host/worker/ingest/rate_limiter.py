"""Limits on how fast one device may send, applied before any work is spent on a message."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from lungwatch.limits import BYTE_BURST, BYTES_PER_S, MESSAGE_BURST, MESSAGES_PER_S
from lungwatch.protocol import topics
from lungwatch.protocol.link import Message
from lungwatch_host.worker.ingest.parsing import Arrival, parse, refusal_of

FLOOD = "up/flood"
_REFILLED_AFTER_S = max(MESSAGE_BURST / MESSAGES_PER_S, BYTE_BURST / BYTES_PER_S)


@dataclass(slots=True)
class _Bucket:
    filled_s: float
    messages: float = MESSAGE_BURST
    bytes: float = BYTE_BURST


class RateLimiter:
    """A token bucket for each device. What it turns away is not confirmed, and so comes again."""

    def __init__(self) -> None:
        self._buckets: dict[str, _Bucket] = {}
        self._swept_s = 0.0

    def admit(self, messages: Iterable[Message], now_s: float) -> tuple[list[Arrival], int]:
        """Also returns how many were turned away. `now_s` is monotonic."""
        arrivals, excess = [], Counter[str]()
        for message in messages:
            device_id, _ = topics.device_and_leaf(message.topic)
            if self._has_room(device_id, len(message.payload), now_s):
                arrivals.append(parse(message))
            else:
                excess[device_id] += 1
        arrivals += [_flood(device_id, count) for device_id, count in excess.items()]
        if now_s - self._swept_s > _REFILLED_AFTER_S:
            self._buckets = {k: b for k, b in self._buckets.items() if b.filled_s > self._swept_s}
            self._swept_s = now_s
        return arrivals, excess.total()

    def _has_room(self, device_id: str, size: int, now_s: float) -> bool:
        bucket = self._buckets.get(device_id) or self._buckets.setdefault(device_id, _Bucket(now_s))
        if waited_s := now_s - bucket.filled_s:
            bucket.filled_s = now_s
            bucket.messages = min(bucket.messages + waited_s * MESSAGES_PER_S, MESSAGE_BURST)
            bucket.bytes = min(bucket.bytes + waited_s * BYTES_PER_S, BYTE_BURST)
        if bucket.messages < 1 or bucket.bytes < size:
            return False
        bucket.messages -= 1
        bucket.bytes -= size
        return True


def _flood(device_id: str, count: int) -> Arrival:
    """One note stands for them all."""
    note = Message(topics.topic(device_id, FLOOD), b"")
    reason = (
        f"flooding: {count} message(s) over the limit of {MESSAGES_PER_S} or "
        f"{BYTES_PER_S >> 20} MB a second were not read"
    )
    return Arrival(note, device_id, FLOOD, refusal_of(note, reason))
