"""The public way to make a baseline: from files, folders and arrays."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal, get_args

from lungwatch.analysis.networks.model import SoundModel
from lungwatch.api.offers import Offer, Offers, offers_of
from lungwatch.api.recordings import ModelLike, load_model_or_default, read_flow_for, read_sound
from lungwatch.api.results import Baseline
from lungwatch.api.sources import FlowLike, SoundLike
from lungwatch.arguments import described, wrong
from lungwatch.baseline.enrolment import Candidate, baseline_of
from lungwatch.baseline.placement import Placement, placement_of
from lungwatch.baseline.prototypes import (
    Prototype,
    averaged_prototype,
    selected_prototype,
)
from lungwatch.baseline.rescoring import samples_of
from lungwatch.baseline.states import named_states, state_prototype
from lungwatch.baseline.stored import LeftOut
from lungwatch.errors import InputError, naming, printable
from lungwatch.pipeline import Examination, examine

_Recordings = Iterable[SoundLike] | SoundLike
# The last two are the published detector's.
Method = Literal["sliding", "averaged", "selected"]


@dataclass(frozen=True)
class DatedExamination:
    """A usable recording that is offered for a baseline."""

    examination: Examination
    day: str | None  # YYYY-MM-DD


@dataclass(frozen=True)
class Enrolment:
    baseline: Baseline
    # Of the folders' recordings that could not be used: the name, and the cause. Those that were
    # offered as well are in the baseline's `left_out` too.
    passed_over: list[tuple[str, str]]
    flow_notes: dict[int, tuple[str, ...]]  # by the recording's number


def enrol(
    paths: _Recordings,
    *,
    model: ModelLike | None = None,
    site: str | None = None,
    sensor: str | None = None,
    days: Iterable[date | str | None] | date | str | None = None,
    flows: Iterable[FlowLike | None] | FlowLike | None = None,
    prototypes: Mapping[str, _Recordings] | None = None,
    prototypes_from: Method = "sliding",
    rate_hz: float | Iterable[float | None] | None = None,
    channel: int | None = None,
) -> Baseline:
    """A baseline from files, folders or arrays of one patient, at one chest site, while well.

    Two breaths in all are enough. `days` and `flows` hold one entry for each recording; without
    `days`, a file is dated by its name, its metadata or its file time. `prototypes` holds
    recordings of other states by name, such as "obstructed". `rate_hz` is that of all the arrays,
    or a list with one for each, the prototypes' last.

    Raises InputError if a recording is unreadable or unusable. One that was found in a folder is
    left out instead, with a warning.
    """
    for name, text in (("site", site), ("sensor", sensor)):
        if not isinstance(text, str | None):
            raise wrong(name, "text", text)
    offers = offers_of(paths, prototypes, days, flows, rate_hz, channel)
    check_method(prototypes_from, has_prototypes=prototypes is not None)
    placement, sound_model = placement_of(site, sensor), load_model_or_default(model)
    enrolment = enrol_offers(offers, sound_model, placement, prototypes_from)
    left_out = [
        (offers.well[number - 1].sound.name, reason)
        for number, reason in enrolment.baseline.left_out.items()
        if offers.well[number - 1].is_from_folder
    ]
    # A baseline holds no names, and a number says little of a file in a folder.
    for name, reason in dict([*left_out, *enrolment.passed_over]).items():
        warnings.warn(printable(f"{name}: left out: {reason}"), stacklevel=2)
    return enrolment.baseline


def check_method(method: object, has_prototypes: bool) -> None:
    if not isinstance(method, str) or method not in get_args(Method):
        raise InputError(
            f"prototypes are 'sliding', 'averaged' or 'selected', got {described(method)}"
        )
    if method != "sliding" and not has_prototypes:
        raise InputError(f"the '{method}' detector is for prototypes, and none was given")


def enrol_offers(
    offers: Offers, model: SoundModel, placement: Placement, method: Method
) -> Enrolment:
    """If several recordings are refused, the error is the first, and its notes are the others."""
    refusals: list[InputError] = []
    passed_over: list[tuple[str, str]] = []
    unusable: list[LeftOut] = []

    def examined(group: Sequence[Offer]) -> dict[int, DatedExamination]:
        found, errors = {}, {}
        for number, offer in enumerate(group, 1):
            try:
                found[number] = _examine(offer, model)
            except InputError as error:
                errors[number] = error
        for number, refusal in errors.items():
            name = group[number - 1].sound.name
            if found and group[number - 1].is_from_folder:
                cause = str(refusal).removeprefix(f"{printable(name)}: ")
                passed_over.append((name, cause))
                if group is offers.well:
                    unusable.append(LeftOut(number, cause))
            else:
                refusals.append(refusal)
        return found

    well = examined(offers.well)
    states = [(name, list(examined(group).values())) for name, group in offers.states]
    if refusals:
        for each in refusals[1:]:
            refusals[0].add_note(str(each))
        raise refusals[0]
    content = baseline_from(list(well.values()), model, placement, states, method, well)._content
    left_out = sorted([*content.left_out, *unusable], key=lambda each: each.number)
    flows = {number: each.examination.report.flow for number, each in well.items()}
    return Enrolment(
        Baseline(replace(content, left_out=tuple(left_out))),
        passed_over,
        {number: flow.notes for number, flow in flows.items() if flow},
    )


def _examine(offer: Offer, model: SoundModel) -> DatedExamination:
    recording = read_sound(offer.sound, offer.flow)
    flow = read_flow_for(recording, offer.flow) if offer.flow else None
    examination = examine(recording, model, flow)
    if not (quality := examination.report.quality).usable:
        with naming(offer.sound.name):
            raise InputError(f"not usable for a baseline: {', '.join(quality.reasons)}")
    return DatedExamination(examination, date.isoformat(offer.day) if offer.day else None)


def baseline_from(
    well: Sequence[DatedExamination],
    model: SoundModel,
    placement: Placement,
    states: Sequence[tuple[str, Sequence[DatedExamination]]] = (),
    method: Method = "sliding",
    numbers: Iterable[int] | None = None,
) -> Baseline:
    """`numbers` are the recordings' among those offered, if some could not be examined."""
    numbered = dict(zip(numbers or range(1, len(well) + 1), well, strict=True))
    candidates = [Candidate(at, x.examination.profile, x.day) for at, x in numbered.items()]
    content = baseline_of(candidates, model.version, placement)
    left_out = {each.number for each in content.left_out}
    kept = [each for number, each in numbered.items() if number not in left_out]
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
