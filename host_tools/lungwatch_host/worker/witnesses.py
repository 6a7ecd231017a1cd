"""What the devices in a batch say the time is."""

from collections.abc import Iterable

from lungwatch.protocol.messages import BareReading, Status
from lungwatch_host.worker.ingest.parsing import Arrival

_LATEST_S = 1e11  # dates can still be written


def times_told(arrivals: Iterable[Arrival]) -> dict[str, float]:
    """By device, of those whose own clocks are trusted."""
    told = {}
    for arrival in arrivals:
        time_s = _time_in(arrival.content)
        if time_s is not None and 0 < time_s < _LATEST_S:
            told[arrival.device_id] = time_s
    return told


def _time_in(content: object) -> float | None:
    if isinstance(content, BareReading) and content.sent and content.sent.clock_trusted:
        return content.sent.unix_time_s
    if isinstance(content, Status) and content.health and content.health.clock_trusted:
        return content.health.unix_time_s
    return None
