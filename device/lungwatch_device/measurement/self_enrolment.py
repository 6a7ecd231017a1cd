"""A device with no clinic makes one baseline for each site, once it has had enough calm days."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from lungwatch.baseline.enrolment import Candidate, baseline_of
from lungwatch.baseline.placement import Placement
from lungwatch.errors import InputError
from lungwatch.protocol.messages import Moment, Reading
from lungwatch.triage.calm_days import calm_readings
from lungwatch.triage.concerns import Observation, concerns_in
from lungwatch.triage.limits import Limits
from lungwatch_device.storage.calm_log import CalmLog, Entry
from lungwatch_device.storage.outbox import DiskOutbox
from lungwatch_device.storage.own_baselines import OwnBaselines

_log = logging.getLogger(__name__)


class SelfEnrolment:
    def __init__(
        self, state_folder: Path, outbox: DiskOutbox, limits: Callable[[], Limits]
    ) -> None:
        self.baselines, self._calm_log = OwnBaselines(state_folder), CalmLog(state_folder)
        self._outbox, self._limits = outbox, limits
        self.baselines.mend()
        for fault in self.baselines.faults:
            _log.error("%s", fault)
        self._keep_candidates()

    def pass_time(self, now: Moment) -> None:
        self._calm_log.pass_time(now)

    def add(self, reading: Reading) -> None:
        """Takes each reading, once it is in the outbox."""
        concerns = concerns_in(reading.as_observation(0, self._limits()))
        is_urgent = any(each.level == "urgent" for each in concerns)
        is_candidate = bool(reading.profile) and not self.baselines.has_had(reading.placement)
        if is_candidate or is_urgent:
            self._calm_log.add(reading, is_candidate, is_urgent)
        if is_candidate and not concerns:
            self._enrol_if_calm(reading.placement, reading.report.model_version)
        self._keep_candidates()

    def _enrol_if_calm(self, placement: Placement, model_version: str) -> None:
        at_site = [each for each in self._calm_log.entries if each.placement == placement]
        urgent = [self._calm_log.urgent] if self._calm_log.urgent else []
        observations = self._observations(at_site)
        calm = calm_readings(observations, self._observations(urgent))
        if not calm:
            return
        try:
            candidates = {each: _candidate(self._outbox.reading(each)) for each in calm}
            content = baseline_of(list(candidates.values()), model_version, placement)
            left_out = {each.number for each in content.left_out}
            kept = [id_ for id_, each in candidates.items() if each.number not in left_out]
            # It is never replaced, so its days must be enough without the outliers. If the latest
            # reading is one, the patient may be falling ill.
            if calm[-1] not in kept or not calm_readings(
                [x for x in observations if x.reading_id in kept]
            ):
                return
            self.baselines.add(content)
        except InputError as error:
            _log.warning("No baseline could be made for %s: %s", placement, error)
            return
        self._calm_log.clear([placement])
        _log.info("Made a baseline for %s from %d readings", placement, len(content.recordings))

    def _observations(self, entries: list[Entry]) -> list[Observation]:
        """Without any that a damaged outbox has lost."""
        observations = []
        for entry in entries:
            with suppress(InputError):
                reading = self._outbox.reading(entry.reading_id)
                # The rule reads neither, and they are most of a report.
                reading = replace(reading, report=replace(reading.report, phases=(), marks=()))
                observations.append(reading.as_observation(entry.time_s, self._limits()))
        return observations

    def _keep_candidates(self) -> None:
        entries = [each for each in (*self._calm_log.entries, self._calm_log.urgent) if each]
        self._outbox.still_needed = {each.reading_id for each in entries}
        self._outbox.features.still_needed = {each.key for each in entries if each.key}


def _candidate(reading: Reading) -> Candidate:
    assert reading.profile, "a calm reading is usable"
    date = reading.taken.trusted_date
    day = date.astimezone().date().isoformat() if date else None
    return Candidate(reading.sequence, reading.profile, day)
