"""Which of a file's signals is the breathing, and what its unit is."""

from collections.abc import Iterator, Sequence

from lungwatch.errors import InputError, printable
from lungwatch.files.flow_logs import units
from lungwatch.files.flow_logs.signals import Signal, SignalFile
from lungwatch.files.flow_logs.units import Unit

_CHOOSE = "(--channel, channel)"


def find_breathing(source: SignalFile, given: Unit | None) -> Signal:
    """The flow, or else the volume. A unit of volume that was given asks for the volume."""
    if not source.signals:
        raise InputError("it holds no signals")
    signals = [each for each in source.signals if not units.is_named_as_time(each.name)]
    flows = [each for each in signals if units.is_named_as_flow(each.name)]
    rest = [each for each in signals if each not in flows and not _is_something_else(each)]
    volumes = [each for each in rest if _is_volume(each)]
    if given and given.is_volume and volumes:
        flows, rest = [], volumes
    for candidates in _as_flow(flows) if flows else _without_flow(rest, volumes):
        if len(candidates) == 1:
            _check_suits(candidates[0], given)
            return candidates[0]
    # A pressure stands for flow only when the unit says how: as raw, or as a multiple.
    if len(signals) == 1 and (rest or (given and given.is_calibration)):
        return signals[0]
    if len(signals) == 1:
        raise InputError(
            f"{_name_of(signals[0])} is neither airflow nor volume; to take it for flow all the "
            f"same, choose it {_CHOOSE} and give its unit, or {units.RAW} (--unit, unit)"
        )
    how_many = "several channels are" if flows or volumes else "no channel is"
    what = "volume" if volumes and not flows else "flow"
    raise InputError(f"{how_many} named as {what}; choose one {_CHOOSE}: {source.listed()}")


def is_the_only_flow(signal: Signal, source: SignalFile) -> bool:
    flows = [x for x in source.signals if units.is_named_as_flow(x.name) or units.l_min_in(x.unit)]
    return not signal.name or (units.is_named_as_flow(signal.name) and len(flows) == 1)


def unit_of(signal: Signal, given: Unit | None) -> Unit:
    is_volume = _is_volume(signal)
    if given is None:
        stated = units.unit_in(signal.unit)
        if stated and (is_volume or not stated.is_volume):
            return stated
        if is_volume:
            raise InputError(
                f"{_name_of(signal)} has no unit of volume; "
                f"give it (--unit, unit) as L or mL, or as {units.RAW}"
            )
        raise InputError(
            f"{_name_of(signal)} has no unit of flow; give it (--unit, unit) as L/min, L/s or "
            f"mL/s, as a multiple such as '120 L/min', as L or mL for a volume, or as {units.RAW}"
        )
    if is_volume and given.factor is None:
        return Unit(None, is_volume=True)
    if is_volume and not given.is_volume:
        raise InputError(
            f"{_name_of(signal)} is a volume, and the unit given is one of flow; "
            "give L or mL (--unit, unit), or none if the file states it"
        )
    return given


def _as_flow(named: Sequence[Signal]) -> Iterator[Sequence[Signal]]:
    """Ever wider choices among the signals that are named as flow."""
    yield [each for each in named if each.is_inspiration_positive]
    yield [each for each in named if units.l_min_in(each.unit)]
    yield named


def _without_flow(rest: Sequence[Signal], volumes: Sequence[Signal]) -> Iterator[Sequence[Signal]]:
    yield [x for x in rest if units.l_min_in(x.unit) and units.is_only_a_symbol(x.name)]
    named = [each for each in volumes if units.is_named_as_volume(each.name)]
    yield [each for each in named if not units.is_named_as_per_breath(each.name)]
    yield named
    yield volumes
    if len(rest) == 1 and units.l_min_in(rest[0].unit):
        yield rest


def _check_suits(signal: Signal, given: Unit | None) -> None:
    is_flow = units.is_named_as_flow(signal.name) and not units.litres_in(signal.unit)
    if is_flow and given and given.is_volume:
        raise InputError(
            f"{_name_of(signal)} is named as flow, and the unit given is one of volume; "
            f"give one such as mL/s (--unit, unit), or choose it as the volume {_CHOOSE}"
        )


def _is_volume(signal: Signal) -> bool:
    if units.is_named_as_flow(signal.name) or units.l_min_in(signal.unit):
        return False
    return units.is_named_as_volume(signal.name) or bool(units.litres_in(signal.unit))


def _is_something_else(signal: Signal) -> bool:
    return units.names_something_else(signal.name) or units.names_something_else(signal.unit)


def _name_of(signal: Signal) -> str:
    return f"'{printable(signal.name[:40])}'" if signal.name else "the channel"
