"""A flow file of any kind, as a Flow. What it does not state is asked for, or noted."""

import os
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from pathlib import Path
from typing import get_args

import numpy as np

from lungwatch.errors import InputError, naming, printable
from lungwatch.files.flow_logs import edf, labchart, pb840, units, wav, wfdb_record
from lungwatch.files.flow_logs.sign import Sign, marked_sign, note_on_shape
from lungwatch.files.flow_logs.signals import Samples, Signal, Source
from lungwatch.files.flow_logs.table import COLUMNS, open_table
from lungwatch.files.text import decode, opening_of, read_capped
from lungwatch.flow.trace import Flow
from lungwatch.limits import MAX_FLOW_DURATION_S, MAX_FLOW_FILE_BYTES, MAX_FLOW_L_MIN, MAX_RATE_HZ

__all__ = ["COLUMNS", "FlowFile", "Sign", "as_flow_file", "open_source", "read_flow"]

_PADDING = "\0\x1a"  # what a logger that lost power, or DOS, leaves at the end
_RAW_PEAK = 30  # where flow of no known unit is put, so that the same settings find its breaths


@dataclass(frozen=True)
class FlowFile:
    """A flow file, with what it leaves unsaid. Each option overrules the file.

    `channel` is a name, or a number from 1. `unit` is such as "L/s", "120 L/min" or "raw".
    """

    path: str | os.PathLike[str]
    _: KW_ONLY
    channel: str | int | None = None
    rate_hz: float | None = None
    unit: str | None = None
    inspiration: Sign | None = None

    def __post_init__(self) -> None:
        rate_hz = self.rate_hz
        if rate_hz is not None and not (isinstance(rate_hz, Real) and 0 < rate_hz <= MAX_RATE_HZ):
            raise InputError(f"the rate is over 0 and up to {MAX_RATE_HZ} Hz; got {rate_hz!r}")
        if self.inspiration not in (None, *get_args(Sign)):
            raise InputError(f"inspiration is positive or negative; got {self.inspiration!r}")
        if self.unit is not None:
            units.given_l_min(self.unit)


def as_flow_file(given: FlowFile | str | os.PathLike[str]) -> FlowFile:
    return given if isinstance(given, FlowFile) else FlowFile(given)


def read_flow(given: FlowFile | str | os.PathLike[str]) -> Flow:
    options = as_flow_file(given)
    path = Path(options.path)
    with naming(path):
        source = open_source(path, options.rate_hz)
        signal = _flow_among(source) if options.channel is None else source.named(options.channel)
        samples = signal.load()
        if options.rate_hz and wav.is_wav_file(path):
            raise InputError("a sound file states its own rate; leave that option out")
        if options.rate_hz:
            samples = replace(samples, time_s=None, rate_hz=options.rate_hz)
        flow = _measured(samples, _l_min_of(signal, options), source.simulated)
        notes = (*samples.notes, *flow.notes)
        if options.channel is None and not _is_the_only_flow(signal, source):
            notes = (f"the flow is channel '{printable(signal.name)}'", *notes)
        sign = options.inspiration or marked_sign(samples)
        if sign is None:
            notes += note_on_shape(flow, signal.is_inspiration_positive)
        elif options.inspiration is None:
            notes += (f"inspiration is {sign}, as the file's marks show",)
        signed = -flow.flow_l_min if sign == "negative" else flow.flow_l_min
        return replace(flow, flow_l_min=signed, notes=notes)


def open_source(path: Path, rate_hz: float | None = None) -> Source:
    """By its content, whatever its name."""
    if header := wfdb_record.header_of(path):
        return wfdb_record.open_wfdb(header)
    if path.is_file():
        if edf.is_edf(opening := opening_of(path)):
            return edf.open_edf(path, opening)
        if wav.is_wav_file(path):
            return wav.open_wav(path)
    data = read_capped(path, MAX_FLOW_FILE_BYTES)
    if pb840.is_pb840(data):
        return pb840.open_pb840(data)
    text = decode(data, padding=_PADDING).text
    del data
    return labchart.open_labchart(text) if labchart.is_labchart(text) else open_table(text, rate_hz)


def _could_be_flow(signal: Signal) -> bool:
    return units.is_named_as_flow(signal.name)


def _is_the_only_flow(signal: Signal, source: Source) -> bool:
    rivals = [x for x in source.signals if _could_be_flow(x) or units.l_min_in(x.unit)]
    return not signal.name or (_could_be_flow(signal) and len(rivals) == 1)


def _flow_among(source: Source) -> Signal:
    others = [x for x in source.signals if not units.is_named_as_time(x.name)]
    named = list(filter(_could_be_flow, others))
    if not source.signals:
        raise InputError("it holds no signals")
    for found in (
        [each for each in named if each.is_inspiration_positive],
        [each for each in named if units.l_min_in(each.unit)],
        named,
        others,
    ):
        if len(found) == 1:
            return found[0]
    how_many = "several channels are" if named else "no channel is"
    raise InputError(
        f"{how_many} named as flow; choose one (--channel, channel): {source.listed()}"
    )


def _l_min_of(signal: Signal, options: FlowFile) -> float | None:
    if options.unit is not None:
        return units.given_l_min(options.unit)
    if factor := units.l_min_in(signal.unit):
        return factor
    whose = f"'{printable(signal.name[:40])}'" if signal.name else "the channel"
    raise InputError(
        f"{whose} has no unit of flow; give it (--unit, unit) as L/min, L/s or mL/s, "
        f"as a multiple such as '120 L/min', or as {units.RAW}"
    )


def _measured(samples: Samples, l_min: float | None, simulated: bool) -> Flow:
    kept = np.isfinite(samples.values)
    if kept.sum() < 2:
        raise InputError("too short: it holds fewer than two samples of flow")
    if samples.rate_hz is not None and not 0 < samples.rate_hz <= MAX_RATE_HZ:
        raise InputError(f"its rate is {samples.rate_hz:g} Hz, expected up to {MAX_RATE_HZ}")
    some = samples.values[kept][:: len(kept) // 100_000 + 1]
    low, middle, high = np.percentile(some, [2, 50, 98]).tolist()
    swing = (high - low) / 2
    if l_min and swing * l_min > MAX_FLOW_L_MIN:
        raise InputError(f"it swings by {swing * l_min:.0f} L/min, as no lung does; check its unit")
    l_min_each = l_min or _RAW_PEAK / (swing or 1)
    # Loggers write -9999 and the like for a lost sample.
    is_wild = np.abs(samples.values - middle) > MAX_FLOW_L_MIN / l_min_each
    notes = (f"{is_wild.sum()} impossible sample(s) left out",) * bool(is_wild.any())
    time_s, values, cuts = samples.times_s(), samples.values, samples.cuts
    if not (kept := kept & ~is_wild).all():
        before = np.concatenate([[0], np.cumsum(kept)])
        time_s, values, cuts = time_s[kept], values[kept], tuple(before[list(cuts)].tolist())
    if len(values) < 2:
        raise InputError("too short: it holds fewer than two possible samples of flow")
    values = values if l_min else values - middle
    flow = Flow(time_s, values * l_min_each, simulated, cuts, l_min is None, notes)
    if sum(time_s[at.stop - 1] - time_s[at.start] for at in flow.unbroken()) > MAX_FLOW_DURATION_S:
        raise InputError(f"too long: the limit is {MAX_FLOW_DURATION_S // 3600} hours")
    return flow
