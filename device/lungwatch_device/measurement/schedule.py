"""Times of day, on a clock that may jump."""

from collections import deque
from collections.abc import Sequence
from datetime import datetime, time, timedelta

# A device that was off, or whose clock was just set, does not call the patient hours late.
_LATEST = timedelta(minutes=30)


class Schedule:
    """In local time, so that 08:00 stays 08:00 in summer."""

    def __init__(self, times: Sequence[time], now: datetime) -> None:
        self._times, self._checked = times, now
        self._done: deque[datetime] = deque(maxlen=2 * len(times))

    def is_due(self, now: datetime) -> bool:
        """True once for each time, even if the clock is put back over it."""
        since, self._checked = max(self._checked, now - _LATEST), now
        moments = {datetime.combine(day, at) for day in (since, now) for at in self._times}
        due = [moment for moment in moments if since < moment <= now and moment not in self._done]
        self._done += due
        return bool(due)
