"""The recordings that are offered for a baseline, each with its day and its flow."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from lungwatch.api.sources import (
    FlowSource,
    Sound,
    flow_beside,
    is_array,
    one_or_more,
    sounds_of,
)
from lungwatch.arguments import is_collection, list_of, wrong
from lungwatch.baseline.placement import label_of
from lungwatch.baseline.states import named_states
from lungwatch.errors import InputError, naming, printable
from lungwatch.files.sound.dates import dates_of
from lungwatch.files.sound.folders import expand_folders, refuse_folder
from lungwatch.limits import MAX_BASELINE_RECORDINGS

_DAY = "a datetime.date or text such as '2026-03-01'"


@dataclass(frozen=True)
class Offer:
    sound: Sound
    is_from_folder: bool = False  # the user did not pick it, so it may be left out
    day: date | None = None
    flow: FlowSource | None = None


@dataclass(frozen=True)
class Offers:
    well: list[Offer]
    states: list[tuple[str, list[Offer]]]

    @property
    def files(self) -> list[str]:
        every = [*self.well, *(each for _, state in self.states for each in state)]
        return [each.sound.file for each in every if each.sound.file]


def offers_of(
    paths: object, prototypes: object, days: object, flows: object, rate_hz: object, channel: object
) -> Offers:
    """Checks `enrol`'s arguments, and opens its folders. No sound is read."""
    if not isinstance(prototypes, Mapping | None):
        raise InputError('prototypes are recordings by name, such as {"obstructed": [...]}')
    groups = [_numbered(paths, "paths", channel)]
    for name, given in (prototypes or {}).items():
        if not isinstance(name, str):
            raise wrong("a prototype's name", "text", name)
        groups.append(_numbered(given, f"prototypes['{label_of(name)}']", channel))
    sounds = iter(sounds_of([each for group in groups for each in group], rate_hz, channel))
    given_well, *given_states = ([next(sounds) for _ in group] for group in groups)
    states = [
        (name, [offer for sound in state for offer in _opened(sound)])
        for name, state in zip(prototypes or {}, given_states, strict=True)
    ]
    # A flare's recordings may lie in the same folder as the well ones.
    unwell = {os.path.realpath(each) for each in Offers([], states).files}
    by_argument = [_without(_opened(each), unwell) for each in given_well]
    well = [offer for group in by_argument for offer in group]
    if not well:
        raise InputError("a baseline needs at least one recording made while well, got none")
    if len(well) > MAX_BASELINE_RECORDINGS:
        raise InputError(
            f"a baseline takes up to {MAX_BASELINE_RECORDINGS} recordings, got {len(well)}; "
            "choose those of days on which the patient was well"
        )
    named_states(well, states)
    each_with = zip(well, _days_for(by_argument, days), _flows_for(well, flows), strict=True)
    return Offers([replace(x, day=day, flow=flow) for x, day, flow in each_with], states)


def _numbered(given: Any, name: str, channel: object) -> list[tuple[str, object]]:
    listed = one_or_more(given, name)
    shape: Sequence[int] = getattr(given, "shape", ())
    if len(listed) == 1 and len(shape) == 2 and 1 < shape[0] < shape[1] and channel is None:
        raise InputError(
            f"{name} has {shape[0]} rows, which could be recordings or channels; "
            "give list(array) for recordings, or [array] for the channels of one"
        )
    if len(listed) == 1:
        return [(name, listed[0])]
    return [(f"{name}[{index}]", each) for index, each in enumerate(listed)]


def _opened(sound: Sound) -> list[Offer]:
    if sound.file is None:
        return [Offer(sound)]
    found = expand_folders([sound.file])
    if found == [sound.file]:
        refuse_folder(sound.file)
        return [Offer(sound)]
    return [Offer(replace(sound, name=str(Path(x)), file=x), is_from_folder=True) for x in found]


def _without(offers: Iterable[Offer], unwell: set[str]) -> list[Offer]:
    return [
        each
        for each in offers
        if not (each.is_from_folder and os.path.realpath(each.sound.name) in unwell)
    ]


def _days_for(by_argument: Sequence[Sequence[Offer]], days: object) -> list[date | None]:
    """One is given for each recording, or for each argument: a folder's holds for all in it."""
    well = [offer for group in by_argument for offer in group]
    listed: list[Any] = [None] * len(well)
    if days is not None:
        expected = f"{_DAY}, or a list of them"
        listed = [days] if isinstance(days, date | str) else list_of(days, "days", expected)
        if len(listed) == len(by_argument):
            listed = [day for day, group in zip(listed, by_argument, strict=True) for _ in group]
    if len(listed) != len(well):
        raise InputError(f"expected a day for each of {len(well)} recordings, got {len(listed)}")
    for at, offer in enumerate(well):
        with naming(offer.sound.name):
            listed[at] = _checked_day(listed[at])
    files = [x.sound.file for x, day in zip(well, listed, strict=True) if x.sound.file and not day]
    dated = dict(zip(files, (each.day for each in dates_of(files)), strict=True))
    return [day or dated.get(x.sound.file or "") for x, day in zip(well, listed, strict=True)]


def _checked_day(day: object) -> date | None:
    if day is None:
        return None
    if isinstance(day, str):
        with suppress(ValueError):
            day = date.fromisoformat(day)
    if not isinstance(day, date) or day != day:  # pandas' NaT is a date
        raise wrong("its day", _DAY, day)
    if day.toordinal() > datetime.now(UTC).toordinal() + 1:  # in any time zone
        raise InputError(f"its day, {date.isoformat(day)}, is in the future")
    return day


def _flows_for(well: Sequence[Offer], flows: Any) -> list[FlowSource | None]:
    if flows is None:
        return [None] * len(well)
    if folder := next((x.sound.name for x in well if x.is_from_folder), None):
        raise InputError(
            f"{printable(folder)}: a flow belongs to one recording, so name each file and not "
            "its folder"
        )
    listed = one_or_more(flows, "flows") if is_collection(flows) or is_array(flows) else [flows]
    if len(listed) != len(well):
        raise InputError(
            f"expected a flow file for each of {len(well)} recordings, got {len(listed)}"
        )
    return [flow_beside(x.sound, flow, "a flow") for x, flow in zip(well, listed, strict=True)]
