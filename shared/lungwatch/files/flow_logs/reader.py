"""Reads a flow file of any kind. What the file does not state is asked for, or noted."""

import os
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any, Self

from lungwatch.arguments import as_number, path_of, wrong
from lungwatch.errors import InputError, naming, printable
from lungwatch.files.flow_logs import edf, labchart, pb840, units, wav, wfdb_record
from lungwatch.files.flow_logs.conversion import check_options, to_flow
from lungwatch.files.flow_logs.sign import Sign, with_inspiration_positive
from lungwatch.files.flow_logs.signals import Signal, SignalFile
from lungwatch.files.flow_logs.table import open_table
from lungwatch.files.text import decode, read_capped, read_first_bytes
from lungwatch.flow.trace import Flow
from lungwatch.limits import MAX_FLOW_FILE_BYTES

_PADDING = "\0\x1a"  # what a logger that lost power, or DOS, leaves at the end


@dataclass(frozen=True)
class FlowFile:
    """A flow file, with options for what it does not state. Each one overrules the file.

    `channel` is a name, or a number from 1. `unit` is such as "L/s", "120 L/min" or "raw".
    """

    path: str | os.PathLike[str]
    _: KW_ONLY
    channel: str | int | None = None
    rate_hz: float | None = None
    unit: str | None = None
    inspiration: Sign | None = None

    def __post_init__(self) -> None:
        path_of(self.path, "a FlowFile's path", "a file's path (FlowSamples takes an array)")
        if not (isinstance(self.channel, str | None) or as_number(self.channel) % 1 == 0):
            raise wrong("the flow's channel", "a name, or a number from 1", self.channel)
        check_options(self.rate_hz, self.unit, self.inspiration)

    def overruled(
        self,
        channel: str | int | None,
        rate_hz: float | None,
        unit: str | None,
        inspiration: Sign | None,
    ) -> Self:
        """With each of these options that is not None."""
        given = {"channel": channel, "rate_hz": rate_hz, "unit": unit, "inspiration": inspiration}
        options: dict[str, Any] = {k: v for k, v in given.items() if v is not None}
        return replace(self, **options)


def as_flow_file(given: FlowFile | str | os.PathLike[str]) -> FlowFile:
    return given if isinstance(given, FlowFile) else FlowFile(given)


def read_flow(given: FlowFile | str | os.PathLike[str], *, expects_blows: bool = False) -> Flow:
    options = as_flow_file(given)
    path = Path(options.path)
    with naming(path):
        source = open_signal_file(path, options.rate_hz)
        signal = (
            _find_flow_signal(source) if options.channel is None else source.named(options.channel)
        )
        samples = signal.load()
        if options.rate_hz and wav.is_wav_file(path):
            raise InputError("a sound file states its own rate; leave that option out")
        if options.rate_hz:
            samples = replace(samples, time_s=None, rate_hz=options.rate_hz)
        flow = to_flow(samples, _l_min_per_unit(signal, options), source.simulated)
        if options.channel is None and not _is_the_only_flow(signal, source):
            flow = replace(
                flow, notes=(f"the flow is channel '{printable(signal.name)}'", *flow.notes)
            )
        return with_inspiration_positive(
            flow, samples, options.inspiration, signal.is_inspiration_positive, expects_blows
        )


def open_signal_file(path: Path, rate_hz: float | None = None) -> SignalFile:
    """Tells the format by the content, whatever the file's name."""
    if header := wfdb_record.header_of(path):
        return wfdb_record.open_wfdb(header)
    if path.is_file():
        opening = read_first_bytes(path)
        if edf.is_edf(opening):
            return edf.open_edf(path, opening)
        if wav.is_wav_file(path):
            return wav.open_wav(path)
    data = read_capped(path, MAX_FLOW_FILE_BYTES)
    if pb840.is_pb840(data):
        return pb840.open_pb840(data)
    text = decode(data, padding=_PADDING).text
    del data  # a long log would be in memory twice
    return labchart.open_labchart(text) if labchart.is_labchart(text) else open_table(text, rate_hz)


def _is_the_only_flow(signal: Signal, source: SignalFile) -> bool:
    flows = [x for x in source.signals if units.is_named_as_flow(x.name) or units.l_min_in(x.unit)]
    return not signal.name or (units.is_named_as_flow(signal.name) and len(flows) == 1)


def _find_flow_signal(source: SignalFile) -> Signal:
    if not source.signals:
        raise InputError("it holds no signals")
    not_times = [each for each in source.signals if not units.is_named_as_time(each.name)]
    named = [each for each in not_times if units.is_named_as_flow(each.name)]
    defined_by_format = [each for each in named if each.is_inspiration_positive]
    with_unit = [each for each in named if units.l_min_in(each.unit)]
    for candidates in (defined_by_format, with_unit, named, not_times):
        if len(candidates) == 1:
            return candidates[0]
    how_many = "several channels are" if named else "no channel is"
    raise InputError(
        f"{how_many} named as flow; choose one (--channel, channel): {source.listed()}"
    )


def _l_min_per_unit(signal: Signal, options: FlowFile) -> float | None:
    if options.unit is not None:
        return units.given_l_min(options.unit)
    if factor := units.l_min_in(signal.unit):
        return factor
    whose = f"'{printable(signal.name[:40])}'" if signal.name else "the channel"
    raise InputError(
        f"{whose} has no unit of flow; give it (--unit, unit) as L/min, L/s or mL/s, "
        f"as a multiple such as '120 L/min', or as {units.RAW}"
    )
