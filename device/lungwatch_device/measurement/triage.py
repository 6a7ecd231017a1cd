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
        self._limits, self._limits_used = limits, limits()
        self._state = TriageState()
        self._observations = deque[Observation](maxlen=READINGS_REPLAYED)
        for reading in earlier:
            self.add(reading)

    @property
    def state(self) -> TriageState:
        """New limits judge the earlier readings again, as they do at the clinic."""
        if (limits := self._limits()) != self._limits_used:
            self._limits_used, self._state = limits, TriageState()
            for observation in self._observations:
                self._state = advance(self._state, replace(observation, limits=limits))
        return self._state

    def add(self, reading: Reading) -> None:
        before = self.state
        observation = reading.as_observation(reading.taken.unix_time_s, self._limits_used)
        # The rule reads neither, and they are most of a report.
        observation = replace(observation, report=replace(observation.report, phases=(), marks=()))
        self._observations.append(observation)
        self._state = advance(before, observation)
