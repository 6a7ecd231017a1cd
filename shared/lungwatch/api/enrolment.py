"""The public way to make a baseline: from files."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Literal, TypeVar, get_args

from lungwatch.analysis.networks.model import SoundModel
from lungwatch.api.recordings import (
    PathLike,
    load_model_or_default,
    read_flow_for,
    read_sound_channel,
)
from lungwatch.api.results import Baseline
from lungwatch.baseline.enrolment import Candidate, baseline_of
from lungwatch.baseline.placement import Placement, placement_of
from lungwatch.baseline.prototypes import (
    Prototype,
    averaged_prototype,
    selected_prototype,
)
from lungwatch.baseline.rescoring import samples_of
from lungwatch.baseline.states import named_states, state_prototype
from lungwatch.errors import InputError, naming
from lungwatch.files.flow_logs import FlowFile, as_flow_file
from lungwatch.pipeline import Examination, examine

_Paths = Iterable[PathLike] | PathLike
_Value = TypeVar("_Value")
# The last two are the published detector's.
Method = Literal["sliding", "averaged", "selected"]


@dataclass(frozen=True)
class DatedExamination:
    """A usable recording that is offered for a baseline."""

    examination: Examination
    day: str  # YYYY-MM-DD


def enrol(
    paths: _Paths,
    *,
    model: PathLike | None = None,
    site: str | None = None,
    sensor: str | None = None,
    days: Iterable[date] | date | None = None,
    flows: Iterable[FlowFile | PathLike] | FlowFile | PathLike | None = None,
    prototypes: Mapping[str, _Paths] | None = None,
    prototypes_from: Method = "sliding",
) -> Baseline:
    """A baseline from recordings of one patient, at one chest site, while well.

    Two breaths in all are enough. `days` and `flows` hold one entry for each recording; without
    `days`, a recording is of the day on which its file was last written. `prototypes` holds
    recordings of other states by name, such as "obstructed". Raises InputError if a file is
    unreadable or unusable.
    """
    placement, sound_model = placement_of(site, sensor), load_model_or_default(model)
    if not isinstance(prototypes or {}, Mapping):
        raise InputError('prototypes are recordings by name, such as {"obstructed": [...]}')
    if isinstance(days, date):
        days = [days]
    if isinstance(flows, FlowFile | str | os.PathLike):
        flows = [flows]
    flow_files = None if flows is None else map(as_flow_file, flows)
    well = [
        examine_for_baseline(sound_model, path, day, flow)
        for path, day, flow in with_days_and_flows(_listed(paths), days, flow_files)
    ]
    states = [
        (name, [examine_for_baseline(sound_model, path) for path in _listed(each)])
        for name, each in (prototypes or {}).items()
    ]
    return baseline_from(well, sound_model, placement, states, prototypes_from)


def with_days_and_flows(
    files: Sequence[Path], days: Iterable[date] | None, flows: Iterable[FlowFile] | None
) -> list[tuple[Path, date | None, FlowFile | None]]:
    def one_each(values: Iterable[_Value] | None, name: str) -> Sequence[_Value | None]:
        listed = [None] * len(files) if values is None else list(values)
        if len(listed) != len(files):
            raise InputError(
                f"expected a {name} for each of {len(files)} recordings, got {len(listed)}"
            )
        return listed

    return list(zip(files, one_each(days, "day"), one_each(flows, "flow file"), strict=True))


def examine_for_baseline(
    model: SoundModel, path: Path, day: date | None = None, flow: FlowFile | None = None
) -> DatedExamination:
    recording = read_sound_channel(path, flow)
    examination = examine(recording, model, read_flow_for(recording, flow) if flow else None)
    with naming(path):
        quality = examination.report.quality
        if not quality.usable:
            raise InputError(f"not usable for a baseline: {', '.join(quality.reasons)}")
        if day is None:
            day = datetime.fromtimestamp(path.stat().st_mtime).astimezone()
        elif not isinstance(day, date):
            raise InputError(f"its day must be a datetime.date, got {day!r}")
        elif day.toordinal() > datetime.now(UTC).toordinal() + 1:  # in any time zone
            raise InputError(f"its day, {date.isoformat(day)}, is in the future")
        return DatedExamination(examination, date.isoformat(day))


def baseline_from(
    well: Sequence[DatedExamination],
    model: SoundModel,
    placement: Placement,
    states: Sequence[tuple[str, Sequence[DatedExamination]]] = (),
    method: Method = "sliding",
) -> Baseline:
    if not well:
        raise InputError("a baseline needs at least one recording, got none")
    if method not in get_args(Method):
        raise InputError(f"prototypes are 'sliding', 'averaged' or 'selected', got {method!r}")
    candidates = [
        Candidate(number, each.examination.profile, each.day) for number, each in enumerate(well, 1)
    ]
    content = baseline_of(candidates, model.version, placement)
    left_out = {each.number for each in content.left_out}
    kept = [each for number, each in enumerate(well, 1) if number not in left_out]
    samples = samples_of([each.examination.features for each in kept], model)
    content, named = replace(content, samples=samples), named_states(kept, states)
    if method != "sliding":
        prototypes = tuple(_prototype(name, state, method) for name, state in named)
        return Baseline(replace(content, prototypes=prototypes))
    others = (
        state_prototype(name, [each.examination.profile for each in state])
        for name, state in named[1:]
    )
    return Baseline(replace(content, states=tuple(others)))


def _prototype(name: str, recordings: Sequence[DatedExamination], method: Method) -> Prototype:
    examinations = [each.examination for each in recordings]
    if method == "averaged":
        return averaged_prototype(name, [each.profile for each in examinations])
    return selected_prototype(
        name, [start for each in examinations for start in each.expiration_starts]
    )


def _listed(paths: _Paths) -> list[Path]:
    return [Path(paths)] if isinstance(paths, str | os.PathLike) else list(map(Path, paths))
