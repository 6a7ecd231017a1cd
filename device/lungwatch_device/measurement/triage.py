"""The clinic's rule, run at home. It needs no network and no true clock."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace

from lungwatch.protocol.messages import Reading
from lungwatch.triage.concerns import Observation
from lungwatch.triage.limits import Limits
from lungwatch.triage.rule import READINGS_REPLAYED, TriageState, advance


class HomeTriage:
    def __init__(self, limits: Callable[[], Limits], earlier: Iterable[Reading]) -> None:
        self._limits, self._judged_by = limits, limits()
        self._state, self._seen = TriageState(), deque[Observation](maxlen=READINGS_REPLAYED)
        for reading in earlier:
            self.note(reading)

    @property
    def state(self) -> TriageState:
        """New limits judge the earlier readings again, as they do at the clinic."""
        if (limits := self._limits()) != self._judged_by:
            self._judged_by, self._state = limits, TriageState()
            for seen in self._seen:
                self._state = advance(self._state, replace(seen, limits=limits))
        return self._state

    def note(self, reading: Reading) -> None:
        before = self.state
        seen = reading.as_observation(reading.taken.unix_time_s, self._judged_by)
        # The rule reads neither, and they are most of a report.
        seen = replace(seen, report=replace(seen.report, phases=(), marks=()))
        self._seen.append(seen)
        self._state = advance(before, seen)
