"""Reads a flow file of any kind. What the file does not state is asked for, or noted."""

import os
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any, Self

from lungwatch.arguments import as_number, path_of, wrong
from lungwatch.errors import InputError, naming, printable
from lungwatch.files.flow_logs import channels, edf, labchart, pb840, units, wav, wfdb_record, wmedf
from lungwatch.files.flow_logs.conversion import check_options, to_flow
from lungwatch.files.flow_logs.layout import find_table
from lungwatch.files.flow_logs.sign import Sign, with_inspiration_positive
from lungwatch.files.flow_logs.signals import SignalFile
from lungwatch.files.flow_logs.table import open_table
from lungwatch.files.text import decode, read_capped, read_first_bytes
from lungwatch.flow.trace import Flow
from lungwatch.limits import MAX_FLOW_FILE_BYTES

_PADDING = "\0\x1a"  # what a logger that lost power, or DOS, leaves at the end
_OPENING_BYTES = 1 << 17
_EXPORT = "save or export its flow as CSV"
_OTHER_FORMATS = {
    b"PK\x03\x04": f"a workbook or a zip archive; {_EXPORT}, or unpack it",
    b"\xd0\xcf\x11\xe0": f"an Excel workbook or the like; {_EXPORT}",
    b"\x1f\x8b": "compressed with gzip; unpack it",
    b"MATLAB 5.0 MAT": f"a MATLAB file; {_EXPORT}",
    b"MATLAB 7.3 MAT": f"a MATLAB file; {_EXPORT}",
    b"\x89HDF": f"an HDF5 file; {_EXPORT}",
    b"TDSm": f"LabVIEW's TDMS; {_EXPORT}",
}


@dataclass(frozen=True)
class FlowFile:
    """A flow file, with options for what it does not state. Each one overrules the file.

    `channel` is a name, or a number from 1. `unit` is such as "L/s", "mL", "120 L/min" or "raw".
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
        given_unit = None if options.unit is None else units.given_unit(options.unit)
        source = open_signal_file(path, options.rate_hz, given_unit)
        if options.channel is None:
            signal = channels.find_breathing(source, given_unit)
        else:
            signal = source.named(options.channel)
        samples = signal.load()
        if options.rate_hz and wav.is_wav_file(path):
            raise InputError("a sound file states its own rate; leave that option out")
        if options.rate_hz:
            samples = replace(samples, time_s=None, rate_hz=options.rate_hz)
        unit = channels.unit_of(signal, given_unit)
        flow = to_flow(samples, unit, source.simulated)
        if options.channel is None and not channels.is_the_only_flow(signal, source):
            what = "volume" if unit.is_volume else "flow"
            note = f"the {what} is channel '{printable(signal.name)}'"
            flow = replace(flow, notes=(note, *flow.notes))
        return with_inspiration_positive(
            flow,
            signal,
            samples,
            options.inspiration,
            is_volume=unit.is_volume,
            expects_blows=expects_blows,
        )


def open_signal_file(
    path: Path, rate_hz: float | None = None, unit: units.Unit | None = None
) -> SignalFile:
    """Tells the format by the content, whatever the file's name."""
    if header := wfdb_record.header_of(path):
        return wfdb_record.open_wfdb(header)
    if path.is_file():
        opening = read_first_bytes(path)
        if wmedf.is_wmedf(path, opening):
            return wmedf.open_wmedf(path)
        if edf.is_edf(opening):
            return edf.open_edf(path, opening)
        if wav.is_wav_file(path):
            return wav.open_wav(path)
        for magic, what in _OTHER_FORMATS.items():
            if opening.startswith(magic):
                raise InputError(f"it is {what}")
    data = read_capped(path, MAX_FLOW_FILE_BYTES)
    if pb840.is_pb840(data):
        return pb840.open_pb840(data)
    text = decode(data, padding=_PADDING).text
    del data  # a long log would be in memory twice
    if labchart.is_labchart(text):
        return labchart.open_labchart(text)
    return open_table(text, rate_hz, unit)


def begins_as_signals(path: Path) -> bool:
    """A quick look at a file whose name says nothing."""
    with path.open("rb") as file:
        opening = file.read(_OPENING_BYTES)
    if edf.is_edf(opening) or wmedf.is_wmedf(path, opening[:256]) or pb840.is_pb840(opening):
        return True
    if len(opening) == _OPENING_BYTES and not opening.startswith((b"\xff\xfe", b"\xfe\xff")):
        opening = opening.rstrip(bytes(range(128, 256)))  # the cut may fall inside a character
    try:
        text = decode(opening, padding=_PADDING).text
        return labchart.is_labchart(text) or bool(find_table(text))
    except InputError:
        return False
