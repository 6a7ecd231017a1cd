"""Reads a flow file of any kind. What the file does not state is asked for, or noted."""

import os
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any, Self, get_args

import numpy as np

from lungwatch.errors import InputError, naming, printable
from lungwatch.files.flow_logs import edf, labchart, pb840, units, wav, wfdb_record
from lungwatch.files.flow_logs.sign import Sign, marked_sign, sign_by_flow
from lungwatch.files.flow_logs.signals import Samples, Signal, SignalFile
from lungwatch.files.flow_logs.table import open_table
from lungwatch.files.text import decode, read_capped, read_first_bytes
from lungwatch.flow.trace import Flow
from lungwatch.limits import MAX_FLOW_DURATION_S, MAX_FLOW_FILE_BYTES, MAX_FLOW_L_MIN, MAX_RATE_HZ

_PADDING = "\0\x1a"  # what a logger that lost power, or DOS, leaves at the end
# Flow of no known unit is scaled to this peak, so that the same settings find its breaths.
_RAW_PEAK_L_MIN = 30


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
        rate_hz = self.rate_hz
        if rate_hz is not None and not (isinstance(rate_hz, Real) and 0 < rate_hz <= MAX_RATE_HZ):
            raise InputError(f"the rate is over 0 and up to {MAX_RATE_HZ} Hz; got {rate_hz!r}")
        if self.inspiration not in (None, *get_args(Sign)):
            raise InputError(f"inspiration is positive or negative; got {self.inspiration!r}")
        if self.unit is not None:
            units.given_l_min(self.unit)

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
        flow = _to_flow(samples, _l_min_per_unit(signal, options), source.simulated)
        notes = (*samples.notes, *flow.notes)
        if options.channel is None and not _is_the_only_flow(signal, source):
            notes = (f"the flow is channel '{printable(signal.name)}'", *notes)
        sign = options.inspiration or marked_sign(samples)
        if sign is None:
            sign, why = sign_by_flow(flow, signal.is_inspiration_positive, expects_blows)
            notes += why
        elif options.inspiration is None:
            notes += (f"inspiration is {sign}, as the file's marks show",)
        return replace(flow.inverted() if sign == "negative" else flow, notes=notes)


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


def _to_flow(samples: Samples, l_min_per_unit: float | None, simulated: bool) -> Flow:
    """Scales the samples, and leaves out lost and impossible ones. Raw flow has no unit."""
    is_kept = np.isfinite(samples.values)
    if is_kept.sum() < 2:
        raise InputError("too short: it holds fewer than two samples of flow")
    if samples.rate_hz is not None and not 0 < samples.rate_hz <= MAX_RATE_HZ:
        raise InputError(f"its rate is {samples.rate_hz:g} Hz, expected up to {MAX_RATE_HZ}")
    subsample = samples.values[is_kept][:: len(is_kept) // 100_000 + 1]
    low, middle, high = np.percentile(subsample, [2, 50, 98]).tolist()
    amplitude = (high - low) / 2
    is_relative = l_min_per_unit is None
    gain = l_min_per_unit or _RAW_PEAK_L_MIN / (amplitude or 1)
    if amplitude * gain > MAX_FLOW_L_MIN and not is_relative:
        raise InputError(
            f"it swings by {amplitude * gain:.0f} L/min, as no lung does; check its unit"
        )
    # Loggers write -9999 and the like for a lost sample.
    is_impossible = np.abs(samples.values - middle) > MAX_FLOW_L_MIN / gain
    notes = (f"{is_impossible.sum()} impossible sample(s) left out",) if is_impossible.any() else ()
    is_kept &= ~is_impossible
    kept = Flow(samples.times_s(), samples.values, cuts=samples.cuts).where(is_kept)
    time_s, values, cuts = kept.time_s, kept.flow_l_min, kept.cuts
    if len(values) < 2:
        raise InputError("too short: it holds fewer than two possible samples of flow")
    if is_relative:
        values = values - middle
    flow = Flow(time_s, values * gain, simulated, cuts, is_relative, notes)
    if sum(time_s[at.stop - 1] - time_s[at.start] for at in flow.unbroken()) > MAX_FLOW_DURATION_S:
        raise InputError(f"too long: the limit is {MAX_FLOW_DURATION_S // 3600} hours")
    return flow
