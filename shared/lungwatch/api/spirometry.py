"""The public way to analyse forced expirations: files or arrays in, a sitting's figures out."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from lungwatch.api.results import SpirometryReport, with_signal
from lungwatch.api.sources import (
    FlowLike,
    FlowSource,
    file_of,
    flow_from,
    flow_source_of,
    name_of,
    one_or_more,
)
from lungwatch.arguments import as_number, check_flag, described
from lungwatch.errors import InputError, naming, printable
from lungwatch.files.flow_logs import Sign
from lungwatch.flow.spirometry import best_of, curve_of, measure_blows
from lungwatch.flow.trace import Flow
from lungwatch.triage.entries import PEAK_FLOW_L_MIN

_BEST_FEV1_L = (0.2, 10)
_NO_BTPS = "volumes and flows are as the sensor gave them, with no BTPS correction"
_NO_BLOW = "no forced expiration found; if there is one, check the unit and the channel"


@dataclass(frozen=True, kw_only=True)
class Person:
    """What is known of whoever blew."""

    best_peak_flow_l_min: float | None = None
    best_fev1_l: float | None = None
    is_young_child: bool = False

    def __post_init__(self) -> None:
        for name, value, (low, high), unit in (
            ("peak flow", self.best_peak_flow_l_min, PEAK_FLOW_L_MIN, "L/min"),
            ("FEV1", self.best_fev1_l, _BEST_FEV1_L, "L"),
        ):
            if value is not None and not low <= as_number(value) <= high:
                raise InputError(f"a best {name} is {low} to {high} {unit}; got {described(value)}")
        check_flag(self.is_young_child, "is_young_child")


def analyze_spirometry(
    path: FlowLike | Iterable[FlowLike],
    *,
    best_peak_flow_l_min: float | None = None,
    best_fev1_l: float | None = None,
    is_young_child: bool = False,
    channel: str | int | None = None,
    rate_hz: float | None = None,
    unit: str | None = None,
    inspiration: Sign | None = None,
) -> SpirometryReport:
    """Measures and judges each forced expiration in a flow file or an array, or in a sitting's.

    A young child is six or under. The last four options are those of FlowFile, for what a file
    does not state. An array needs `rate_hz`, and is in L/min unless `unit` says otherwise. Raises
    InputError for input that cannot be read.
    """
    person = Person(
        best_peak_flow_l_min=best_peak_flow_l_min,
        best_fev1_l=best_fev1_l,
        is_young_child=is_young_child,
    )
    if not (paths := one_or_more(path, "path")):
        raise InputError("no file was given")
    files = [flow_source_of(each, "path", channel, rate_hz, unit, inspiration) for each in paths]
    return report_on(files, [read_blows(each) for each in files], person)


def read_blows(file: FlowSource) -> Flow:
    flow = flow_from(file, expects_blows=True)
    if flow.is_relative:
        with naming(name_of(file)):
            raise InputError("spirometry needs litres, so give the flow's unit in place of raw")
    return flow


def report_on(
    files: Sequence[FlowSource], flows: Sequence[Flow], person: Person
) -> SpirometryReport:
    recordings = [measure_blows(each) for each in flows]
    for index, blows in enumerate(recordings):
        # A blow would agree with itself, and earn the best grade.
        if blows and blows in recordings[:index]:
            first, second = (
                printable(file_of(files[at]) or f"array {at + 1}")
                for at in (recordings.index(blows), index)
            )
            raise InputError(f"{second}: it holds the same blows as {first}")
    sitting = best_of(recordings, is_young_child=person.is_young_child)
    notes = []
    for number, (flow, blows) in enumerate(zip(flows, recordings, strict=True), 1):
        whose = f"recording {number}: " if len(flows) > 1 else ""
        notes += [whose + each for each in (flow.notes if blows else (*flow.notes, _NO_BLOW))]
    # In whole L/min, as a patient's entry has it.
    peak_l_min = None if sitting.pef_l_s is None else round(60 * sitting.pef_l_s)
    curves = [curve_of(flows[each.recording - 1], each) for each in sitting.blows]
    return SpirometryReport(
        **vars(replace(sitting, blows=with_signal(sitting.blows, curves))),
        files=tuple(map(file_of, files)),
        simulated=any(each.simulated for each in flows),
        pef_percent_of_best=_percent(peak_l_min, person.best_peak_flow_l_min),
        fev1_percent_of_best=_percent(sitting.fev1_l, person.best_fev1_l),
        notes=(*notes, _NO_BTPS) if sitting.blows else tuple(notes),
    )


def _percent(value: float | None, best: float | None) -> int | None:
    return None if value is None or best is None else round(100 * value / best)
