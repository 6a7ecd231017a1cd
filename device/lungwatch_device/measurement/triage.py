"""The clinic's rule, run at home. It needs no network and no true clock."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from heapq import merge
from itertools import count

from lungwatch.protocol.messages import Entry, Moment
from lungwatch.triage.concerns import Observation
from lungwatch.triage.entries import DEFAULT_ENTRY_LIMITS, EntryLimits, EntryObservation
from lungwatch.triage.limits import AgeGroup, Limits
from lungwatch.triage.rule import READINGS_REPLAYED, TriageState, advance, advance_by_entry
from lungwatch_device.panel.interface import Record

_EntryRules = tuple[EntryLimits, AgeGroup | None]


class HomeTriage:
    def __init__(
        self,
        limits: Callable[[], Limits],
        earlier: Iterable[Record],
        entry_rules: Callable[[], _EntryRules] = lambda: (DEFAULT_ENTRY_LIMITS, None),
    ) -> None:
        self.limits, self.entry_rules = limits, entry_rules
        self._rules_used = limits(), entry_rules()
        self._state, self._positions = TriageState(), count()
        self._last_taken: Moment | None = None
        self._clock_offset_s = 0.0
        # Apart, so that continuous readings do not push out the last entry within hours.
        self._readings, self._entries = (
            deque[tuple[int, Observation | EntryObservation]](maxlen=READINGS_REPLAYED)
            for _ in range(2)
        )
        for record in earlier:
            self.add(record)

    @property
    def state(self) -> TriageState:
        """New limits judge the earlier readings and entries again, as they do at the clinic."""
        if (rules := (self.limits(), self.entry_rules())) != self._rules_used:
            self._rules_used, self._state = rules, TriageState()
            for _, observation in merge(self._readings, self._entries):
                self._state = self._advanced(self._state, observation)
        return self._state

    def add(self, record: Record) -> None:
        before, time_s = self.state, self._time_of(record.taken)
        limits, entry_rules = self._rules_used
        observation: Observation | EntryObservation
        if isinstance(record, Entry):
            observation = record.as_observation(time_s, *entry_rules)
            self._entries.append((next(self._positions), observation))
        else:
            # The rule reads neither, and they are most of a report.
            report = replace(record.report, phases=(), marks=())
            observation = replace(record.as_observation(time_s, limits), report=report)
            self._readings.append((next(self._positions), observation))
        self._state = self._advanced(before, observation)

    def _time_of(self, taken: Moment) -> float:
        """Only time that surely passed counts, or setting the clock would clear a concern."""
        last, self._last_taken = self._last_taken, taken
        if last and not (last.clock_trusted and taken.clock_trusted):
            passed_s = taken.monotonic_s
            if taken.boot_id == last.boot_id:
                passed_s -= last.monotonic_s
            self._clock_offset_s += passed_s - (taken.unix_time_s - last.unix_time_s)
        return taken.unix_time_s + self._clock_offset_s

    def _advanced(self, state: TriageState, next_: Observation | EntryObservation) -> TriageState:
        limits, (entry_limits, age_group) = self._rules_used
        if isinstance(next_, Observation):
            return advance(state, replace(next_, limits=limits))
        return advance_by_entry(state, replace(next_, limits=entry_limits, age_group=age_group))
