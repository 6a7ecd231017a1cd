"""Limits on how fast one device may send, applied before any work is spent on a message."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from lungwatch.limits import BYTE_BURST, BYTES_PER_S, MESSAGE_BURST, MESSAGES_PER_S
from lungwatch.protocol import topics
from lungwatch.protocol.link import Message
from lungwatch_host.worker.ingest.parsing import ParsedMessage, parse, rejected

_FLOOD_LEAF = "up/flood"
_REFILLED_AFTER_S = max(MESSAGE_BURST / MESSAGES_PER_S, BYTE_BURST / BYTES_PER_S)


@dataclass(slots=True)
class _Bucket:
    filled_s: float
    messages: float = MESSAGE_BURST
    bytes: float = BYTE_BURST


class RateLimiter:
    """A token bucket for each device. What it drops is not confirmed, and so comes again."""

    def __init__(self) -> None:
        self._buckets: dict[str, _Bucket] = {}
        self._swept_s = 0.0

    def admit(self, messages: Iterable[Message], now_s: float) -> tuple[list[ParsedMessage], int]:
        """Returns those within the limit, and how many were not. `now_s` is monotonic."""
        admitted, dropped = [], Counter[str]()
        for message in messages:
            device_id, _ = topics.device_and_leaf(message.topic)
            if self._take_tokens(device_id, len(message.payload), now_s):
                admitted.append(parse(message))
            else:
                dropped[device_id] += 1
        admitted += [_flood_notice(device_id, count) for device_id, count in dropped.items()]
        if now_s - self._swept_s > _REFILLED_AFTER_S:
            # An idle device's bucket is full again, and so no different from a new one.
            self._buckets = {
                id_: bucket
                for id_, bucket in self._buckets.items()
                if bucket.filled_s > self._swept_s
            }
            self._swept_s = now_s
        return admitted, dropped.total()

    def _take_tokens(self, device_id: str, size: int, now_s: float) -> bool:
        if device_id not in self._buckets:
            self._buckets[device_id] = _Bucket(now_s)
        bucket = self._buckets[device_id]
        if waited_s := now_s - bucket.filled_s:
            bucket.filled_s = now_s
            bucket.messages = min(bucket.messages + waited_s * MESSAGES_PER_S, MESSAGE_BURST)
            bucket.bytes = min(bucket.bytes + waited_s * BYTES_PER_S, BYTE_BURST)
        if bucket.messages < 1 or bucket.bytes < size:
            return False
        bucket.messages -= 1
        bucket.bytes -= size
        return True


def _flood_notice(device_id: str, count: int) -> ParsedMessage:
    """One dead letter stands for all that were dropped."""
    notice = Message(topics.topic(device_id, _FLOOD_LEAF), b"")
    reason = (
        f"flooding: {count} message(s) over the limit of {MESSAGES_PER_S} or "
        f"{BYTES_PER_S >> 20} MB a second were not read"
    )
    return rejected(notice, reason)
