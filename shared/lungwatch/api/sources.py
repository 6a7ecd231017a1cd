"""Where a sound or a flow comes from: a file, or an array with its rate."""

import os
from collections.abc import Iterable, Sequence, Set
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Integral, Number
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lungwatch.arguments import PathLike, is_collection, is_path, list_of, path_of, wrong
from lungwatch.errors import InputError, naming
from lungwatch.files.flow_logs import FlowFile, Sign, flow_from_samples, read_flow
from lungwatch.files.flow_logs.conversion import check_options
from lungwatch.flow.trace import Flow
from lungwatch.limits import MAX_CHANNELS

_PATH_OR_ARRAY = "a file's path or an array of samples"
_NO_RATE = "an array needs its rate, such as rate_hz=8000"


@dataclass(frozen=True, eq=False)
class Sound:
    """A file; or `samples` at `rate_hz`."""

    name: str  # for messages
    file: str | None = None
    samples: Any = None
    rate_hz: Any = None  # checked as the samples are read
    channel: int | None = None


@dataclass(frozen=True, eq=False)
class FlowSamples:
    """An array of flow, in place of a flow file. NaN marks a lost sample.

    `unit` is L/min unless it is given, as "L/s", "120 L/min" or "raw".
    """

    samples: ArrayLike = field(repr=False)
    _: KW_ONLY
    rate_hz: float | None = None
    unit: str | None = None
    inspiration: Sign | None = None

    def __post_init__(self) -> None:
        if not is_array(self.samples):
            raise wrong("samples", "an array of flow", self.samples)
        if self.rate_hz is None:
            raise InputError("an array of flow needs its rate, such as rate_hz=100")
        check_options(self.rate_hz, self.unit, self.inspiration)


FlowSource = FlowFile | FlowSamples
SoundLike = PathLike | ArrayLike
FlowLike = FlowSource | PathLike | ArrayLike


def is_array(value: Any) -> bool:
    """Whether it is meant as samples. Whoever reads them judges their shape and type."""
    if isinstance(value, list | tuple):
        return not value or not is_path(value[0])
    return hasattr(value, "__array__") or (isinstance(value, Sequence) and is_collection(value))


def one_or_more(given: Any, name: str) -> list[Any]:
    """The recordings in an argument that takes one or a list. A row of numbers is one."""
    if is_path(given) or isinstance(given, FlowSource):
        return [given]
    if hasattr(given, "__array__") and not _holds_objects(given):
        return [given]
    _refuse_samples_with_rate(given, name)
    if isinstance(given, Sequence) and len(given) and isinstance(given[0], Number):
        return [given]
    listed = list_of(given, name, f"{_PATH_OR_ARRAY}, or a list of them")
    # A set's order changes from run to run.
    return sorted(listed, key=str) if isinstance(given, Set) else listed


def _holds_objects(array: Any) -> bool:
    """As a column of file names does, or of arrays."""
    dtype = getattr(array, "dtype", None)
    if getattr(dtype, "kind", "f") not in "OUT" or getattr(array, "ndim", 0) != 1:
        return False
    return not isinstance(next(iter(array), None), Number)


def _refuse_samples_with_rate(given: Any, name: str) -> None:
    """Such a pair is what soundfile, SciPy and librosa return."""
    is_pair = isinstance(given, tuple | list) and len(given) == 2
    if is_pair and sum(isinstance(each, Number) for each in given) == 1:
        other = given[isinstance(given[0], Number)]
        if is_array(other):
            raise InputError(f"{name} holds both samples and a rate; give the rate as rate_hz")


def sounds_of(given: Sequence[tuple[str, object]], rate_hz: object, channel: object) -> list[Sound]:
    """`given` holds each argument's name and value.

    `rate_hz` is one rate for all the arrays, or a list: with a rate for each array, or with None
    for each file too.
    """
    number = channel_of(channel)
    sounds = []
    for name, value in given:
        if is_array(value):
            _refuse_samples_with_rate(value, name)
            label = "the array" if len(given) == 1 else f"the array {name}"
            sounds.append(Sound(label, samples=value, channel=number))
        else:
            path = path_of(value, name, _PATH_OR_ARRAY)
            sounds.append(Sound(str(path), os.fspath(value), channel=number))  # type: ignore[call-overload]
    rates = _rate_for_each(sounds, rate_hz)
    for sound, rate in zip(sounds, rates, strict=True):
        with naming(sound.name):
            if sound.file is None and rate is None:
                raise InputError(_NO_RATE)
            if sound.file is not None and rate is not None:
                raise InputError("a sound file states its own rate; rate_hz is for an array")
    return [replace(each, rate_hz=rate) for each, rate in zip(sounds, rates, strict=True)]


def _rate_for_each(sounds: Sequence[Sound], rate_hz: Any) -> list[object]:
    arrays = sum(each.file is None for each in sounds)
    rates = list(rate_hz) if is_collection(rate_hz) else [rate_hz] * (arrays or len(sounds))
    if len(rates) == len(sounds):
        return rates
    if len(rates) != arrays or not arrays:
        raise InputError(f"expected a rate_hz for each of {arrays} arrays, got {len(rates)}")
    in_order = iter(rates)
    return [None if each.file else next(in_order) for each in sounds]


def channel_of(channel: object) -> int | None:
    if channel is None:
        return None
    is_whole = isinstance(channel, Integral) and not isinstance(channel, bool)
    if not (is_whole and 1 <= int(channel) <= MAX_CHANNELS):  # type: ignore[call-overload]
        raise wrong("the sound's channel", f"a whole number from 1 to {MAX_CHANNELS}", channel)
    return int(channel)  # type: ignore[call-overload, no-any-return]


def flow_beside(sound: Sound, given: Any, name: str) -> FlowSource | None:
    """A bare array is taken to share the sound's rate only if it has as many samples."""
    if given is None or isinstance(given, FlowSource):
        return given
    if not is_array(given):
        path_of(given, name, _PATH_OR_ARRAY)
        return FlowFile(given)
    if sound.file is None and _length_of(given) == _length_of(sound.samples):
        return FlowSamples(given, rate_hz=sound.rate_hz)
    raise InputError(
        f"{name} is an array, and not one of the same length as the sound's, so it needs its "
        "own rate: give lungwatch.FlowSamples(samples, rate_hz=100, unit='L/min')"
    )


def _length_of(samples: Any) -> int:
    shape: Iterable[int] = getattr(samples, "shape", None) or ()
    if isinstance(samples, Sequence):
        first = samples[0] if samples else ()
        shape = (len(samples), len(first) if np.iterable(first) else 0)  # type: ignore[arg-type]
    return max(shape, default=0)


def flow_source_of(
    given: Any,
    name: str,
    channel: str | int | None,
    rate_hz: float | None,
    unit: str | None,
    inspiration: Sign | None,
) -> FlowSource:
    """With each of the options that is not None."""
    if not (isinstance(given, FlowSamples) or is_array(given)):
        if not isinstance(given, FlowFile):
            path_of(given, name, _PATH_OR_ARRAY)
            given = FlowFile(given)
        file: FlowFile = given.overruled(channel, rate_hz, unit, inspiration)
        return file
    if channel is not None:
        raise InputError("channel is for a flow file; of an array, give just the flow's column")
    _refuse_samples_with_rate(given, name)
    named = {"rate_hz": rate_hz, "unit": unit, "inspiration": inspiration}
    options: dict[str, Any] = {key: value for key, value in named.items() if value is not None}
    if isinstance(given, FlowSamples):
        return replace(given, **options)
    return FlowSamples(given, **options)


def file_of(flow: FlowSource) -> str | None:
    return os.fspath(flow.path) if isinstance(flow, FlowFile) else None


def name_of(flow: FlowSource) -> str:
    """For messages."""
    return str(Path(flow.path)) if isinstance(flow, FlowFile) else "the array of flow"


def flow_from(source: FlowSource, *, expects_blows: bool = False) -> Flow:
    if isinstance(source, FlowFile):
        return read_flow(source, expects_blows=expects_blows)
    with naming(name_of(source)):
        options = source.rate_hz, source.unit, source.inspiration
        return flow_from_samples(source.samples, *options, expects_blows=expects_blows)
