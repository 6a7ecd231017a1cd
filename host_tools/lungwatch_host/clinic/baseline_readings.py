"""A baseline from a device's readings, so that no audio need leave the home."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from lungwatch.baseline.enrolment import Candidate, baseline_of
from lungwatch.baseline.placement import UNNAMED, Placement
from lungwatch.baseline.states import named_states, state_prototype
from lungwatch.baseline.stored import BaselineContent, LeftOut
from lungwatch.errors import InputError
from lungwatch_host.db.alerts import Alert
from lungwatch_host.db.assignments import Assignment
from lungwatch_host.db.readings import StoredReading

# The name of each state other than well, such as "obstructed", and the numbers of its readings.
_States = Sequence[tuple[str, Sequence[int]]]
_USUAL_SPAN_S = 14 * 86400
_USUAL_COUNT = 28


@dataclass(frozen=True)
class Suggestion:
    """The readings to make a baseline from, and those that were passed over."""

    numbers: set[int]
    during_illness: set[int]
    from_other_devices: set[int]


def suggest_readings(
    newest_first: Mapping[int, StoredReading],
    placement: Placement,
    alerts: Sequence[Alert],
    assignment: Assignment | None,
) -> Suggestion:
    during_illness, from_other_devices = set(), set()
    number_by_profile = {}  # a recording that was played twice counts once
    for number, stored in reversed(list(newest_first.items())):
        was_ill = any(suggests_illness(alert, stored.taken.latest_s) for alert in alerts)
        is_from_other_device = assignment is None or stored.bare.assignment_id != assignment.id
        if was_ill:
            during_illness.add(number)
        if is_from_other_device:
            from_other_devices.add(number)
        if not was_ill and not is_from_other_device and _seems_usual(stored):
            number_by_profile[stored.reading.profile] = number
    suitable = {number: newest_first[number] for number in number_by_profile.values()}
    numbers = latest_alike(suitable, placement, ()) if suitable else []
    return Suggestion(set(numbers), during_illness, from_other_devices)


def latest_alike(
    readings: Mapping[int, StoredReading], wanted: Placement, states: _States
) -> list[int]:
    """The last two weeks with the site, sensor and model of the last reading that fits `wanted`."""
    in_states = set(_numbers_in(states))
    fitting = {
        number: each
        for number, each in sorted(readings.items())
        if number not in in_states
        and wanted.site in (None, each.reading.placement.site)
        and wanted.sensor in (None, each.reading.placement.sensor)
    }
    if not fitting:
        where = "" if wanted == UNNAMED else f" of {wanted}"
        raise InputError(f"there is no reading{where}")
    last = fitting[max(fitting)]
    alike = [
        number
        for number, each in fitting.items()
        if _origin(each) == _origin(last)
        and last.taken.latest_s - each.taken.latest_s <= _USUAL_SPAN_S
    ]
    # Spread evenly: in continuous measuring, the last ones span only minutes.
    count = min(len(alike), _USUAL_COUNT)
    return [alike[index * len(alike) // count - 1] for index in range(1, count + 1)]


def baseline_from_readings(
    readings: Mapping[int, StoredReading],
    well: Sequence[int],
    states: _States = (),
) -> BaselineContent:
    """The numbers are those of the readings on the patient's page."""
    first = readings[well[0]]
    for number in (*well, *_numbers_in(states)):
        if _origin(readings[number]) != _origin(first):
            raise InputError(f"readings {well[0]} and {number} differ in site, sensor or model")

    def candidates(numbers: Sequence[int]) -> list[Candidate]:
        chosen = ((number, readings[number]) for number in numbers)
        return [
            Candidate(number, each.reading.profile, each.taken.day)
            for number, each in chosen
            if each.reading.profile
        ]

    usable = candidates(well)
    if not usable:
        raise InputError(f"none of these {len(well)} readings is usable for a baseline")
    report = first.reading.report
    content = replace(
        baseline_of(usable, report.model_version, first.reading.placement),
        front_end_version=report.front_end_version,
    )
    content.check_front_end()
    unusable = [
        LeftOut(number, _why_unusable(readings[number]))
        for number in well
        if not readings[number].reading.profile
    ]
    others = [(name, [each.profile for each in candidates(numbers)]) for name, numbers in states]
    return replace(
        content,
        left_out=tuple(sorted((*content.left_out, *unusable), key=lambda each: each.number)),
        states=tuple(
            state_prototype(*each) for each in named_states(content.recordings, others)[1:]
        ),
    )


def suggests_illness(alert: Alert, time_s: float) -> bool:
    """Whether the alert says that the patient was unwell then.

    One that is only for sounds with no baseline does not, since they may be what is usual.
    """
    is_during = alert.began_s <= time_s and (alert.ended_s is None or time_s < alert.ended_s)
    peaks = (each.peak for each in alert.reasons)
    return is_during and any(each.level == "urgent" or each.kind == "change" for each in peaks)


def _seems_usual(stored: StoredReading) -> bool:
    """A baseline that took in changed readings would absorb a slow decline."""
    report = stored.bare.report
    is_disputed = stored.correction not in (None, report.finding)
    has_changed = report.change is not None and report.change.changed
    return stored.reading.profile is not None and not is_disputed and not has_changed


def _numbers_in(states: _States) -> list[int]:
    return [number for _, numbers in states for number in numbers]


def _origin(stored: StoredReading) -> tuple[Placement, str]:
    return stored.reading.placement, stored.reading.report.model_version


def _why_unusable(stored: StoredReading) -> str:
    reasons = stored.reading.report.quality.reasons
    return f"not usable: {', '.join(reasons)}" if reasons else "the device sent no spectra"
