"""The baselines in use, as if the running model had made them.

To score a recording again takes as long as to analyse it, and a baseline has up to 60. So it is
done one at a time while the device is idle, and the results are stored.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from time import monotonic
from typing import Protocol

from lungwatch.analysis.networks.model import SoundModel
from lungwatch.baseline.placement import Placement
from lungwatch.baseline.profile import Profile, SoundOdds
from lungwatch.baseline.rescoring import carried_over, recording_key, rescore
from lungwatch.baseline.stored import BaselineContent
from lungwatch.files.model_file import default_model
from lungwatch.protocol.updates.installed import InstalledUpdates
from lungwatch_device.storage.features import FeatureFolder

_log = logging.getLogger(__name__)

# That a reading waits. Recordings that are still to be scored then take the others' mean shift.
_LONGEST_WAIT_S = 10
_MOST_STAND_INS = 12
_STAND_IN_MARGIN = 1  # in log odds, beyond those of the baseline's own recordings


class BaselineSet(Protocol):
    @property
    def contents(self) -> list[BaselineContent]: ...

    def fitting(self, placement: Placement) -> tuple[int, BaselineContent] | tuple[None, None]:
        """The version and content of the baseline for that site and sensor, if there is one."""


def running_model(installed: InstalledUpdates | None) -> SoundModel:
    return installed.running_model if installed else default_model()


class RescoredBaselines:
    def __init__(
        self, installed: InstalledUpdates | None, own: BaselineSet | None, features: FeatureFolder
    ) -> None:
        """A device has either a clinic's updates or its `own` baselines."""
        self._installed, self._own, self._features = installed, own, features
        self._model, self._contents = running_model(installed), list[BaselineContent]()
        self._rescorings = {each.key: each for each in features.read_rescorings()}
        # For each baseline, the keys of the features that serve it, and of those yet to be scored.
        self._keys: dict[Placement, list[str]] = {}
        self._waiting: dict[Placement, list[str]] = {}

    @property
    def contents(self) -> list[BaselineContent]:
        return self._given.contents if self._given else []

    def fitting(self, placement: Placement) -> tuple[int, BaselineContent] | tuple[None, None]:
        self.refresh()
        version, content = self._given.fitting(placement) if self._given else (None, None)
        if version is None or content is None:
            return None, None
        if content.samples:  # the change score itself scores those again
            return version, content
        deadline_s = monotonic() + _LONGEST_WAIT_S
        while self._waiting[placement]:
            self._score(self._waiting[placement].pop(0))
            if monotonic() >= deadline_s:
                break
        own = set(map(recording_key, content.recordings))
        done = (self._rescorings.get(key) for key in self._keys[placement])
        rescorings = [
            each
            for each in done
            if each and (each.key in own or _is_like(each.old, content.recordings))
        ]
        recordings = carried_over(content.recordings, rescorings)
        return version, replace(content, recordings=tuple(recordings))

    def as_given(self, placement: Placement) -> BaselineContent | None:
        return self._given.fitting(placement)[1] if self._given else None

    def score_next(self) -> None:
        """Scores one recording again, if any is waiting."""
        if keys := next(filter(None, self._waiting.values()), None):
            self._score(keys.pop(0))

    def refresh(self) -> None:
        """Follows a change of model or baseline. It costs nothing if there was none."""
        before = self._model, self._contents
        self._model, self._contents = running_model(self._installed), self.contents
        if (self._model, self._contents) == before:
            return
        stored, version = self._features.stored_keys, self._model.version
        self._keys, self._waiting = {}, {}
        # The newest last, since it is the one that is used.
        for content in reversed(self._contents):
            self._keys[content.placement] = keys = self._keys_for(content, stored)
            needs_scoring = any(x.sound_odds.model_version != version for x in content.recordings)
            self._waiting[content.placement] = [
                key for key in keys if needs_scoring and key in stored and not self._is_scored(key)
            ]
        in_use = [key for keys in self._keys.values() for key in keys]
        self._features.hold(in_use)
        self._rescorings = {key: self._rescorings[key] for key in in_use if self._is_scored(key)}

    @property
    def _given(self) -> BaselineSet | None:
        return self._installed.baseline.content if self._installed else self._own

    def _keys_for(self, baseline: BaselineContent, stored: set[str]) -> list[str]:
        """Its own recordings', and if some of those are gone, others' of the same days.

        Continuous measuring keeps so few that the clinic may have chosen none of them.
        """
        if baseline.samples:
            return []
        own = list(map(recording_key, baseline.recordings))
        if stored.issuperset(own):
            return own
        others = [key for key in self._features.keys_alike(baseline) if key not in own]
        return own + others[:_MOST_STAND_INS]

    def _is_scored(self, key: str) -> bool:
        done = self._rescorings.get(key)
        return done is not None and done.new.model_version == self._model.version

    def _score(self, key: str) -> None:
        try:
            if kept := self._features.read(key):
                self._rescorings[key] = rescore(key, kept, self._model)
                self._features.write_rescorings(self._rescorings.values())
        except Exception:  # noqa: BLE001, no fault may cost a reading
            _log.exception("Model %s could not score a baseline's recording", self._model.version)


def _is_like(odds: SoundOdds, recordings: Sequence[Profile]) -> bool:
    """Two models differ otherwise on a wheeze than on plain breath, so only like may stand in."""
    wheezes = [each.sound_odds.wheeze for each in recordings]
    crackles = [each.sound_odds.crackles for each in recordings]
    return all(
        min(usual) - _STAND_IN_MARGIN <= own <= max(usual) + _STAND_IN_MARGIN
        for own, usual in ((odds.wheeze, wheezes), (odds.crackles, crackles))
    )
