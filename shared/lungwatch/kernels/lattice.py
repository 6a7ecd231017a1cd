"""Integer Burg and the model error, on reflection coefficients in Q30."""

import threading
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lungwatch.kernels import loops
from lungwatch.kernels._native import ffi, lib
from lungwatch.kernels.arrays import Q8, Q30, Floats, Int32s, Int64s, pointer, quantise

REFLECTION_LIMIT = Q30 - (1 << 10)
_MAX_SAMPLES = 1 << 24
_MAX_OBSERVATIONS = 1 << 16
_MAX_SPECTRUM_ORDER = 48
_REUSED_BUFFER_SAMPLES = 4096


class _Buffers:
    """What the kernel needs for up to `count` samples."""

    def __init__(self, count: int) -> None:
        self.work, self.a = pointer(np.empty(6 * count + 16)), pointer(np.empty(count))
        self.bytes_of_a = ffi.buffer(self.a)


class _PerThread(threading.local):
    """Allocating takes a fifth as long as Burg on a short block, so each thread reuses buffers."""

    def __init__(self) -> None:
        self.buffers = _Buffers(_REUSED_BUFFER_SAMPLES)


_per_thread = _PerThread()


def burg_model(samples: NDArray[Any], order: int) -> tuple[Floats, float]:
    """The read-only AR polynomial and its variance, from contiguous int16 or float64 samples."""
    count = len(samples)
    is_fixed = samples.itemsize == 2
    if not 0 <= order < count or (is_fixed and count > _MAX_SAMPLES):
        raise ValueError(
            f"Burg of order {order} takes {order + 1} to {_MAX_SAMPLES} samples, got {count}"
        )
    buffers = _per_thread.buffers if count <= _REUSED_BUFFER_SAMPLES else _Buffers(count)
    kernel = lib.lw_burg_model if is_fixed else lib.lw_float_burg_model
    variance = kernel(loops.chosen, pointer(samples), count, order, buffers.work, buffers.a)
    return np.frombuffer(buffers.bytes_of_a[: 8 * order + 8]), variance


def burg(samples: Int32s, order: int) -> Int32s:
    """The reflection coefficients of the AR model."""
    return np.asarray(burg_of_blocks(samples, len(samples), 1, order)[0])


def burg_of_blocks(samples: Int32s, block: int, hop: int, order: int) -> Int32s:
    """[blocks][order] of reflection coefficients, for each whole block from i * hop."""
    if not 0 <= order < block <= _MAX_SAMPLES:
        raise ValueError(
            f"integer Burg of order {order} takes {order + 1} to {_MAX_SAMPLES} samples, "
            f"got {block}"
        )
    if hop < 1:
        raise ValueError(f"blocks cannot be {hop} samples apart")
    reflections = np.empty((len(range(block, len(samples) + 1, hop)), order), np.int32)
    source, out = pointer(np.ascontiguousarray(samples)), pointer(reflections)
    work = pointer(np.empty(2 * block, np.int32))
    for i in range(len(reflections)):
        lib.lw_burg(loops.chosen, source + i * hop, block, order, work, out + i * order)
    return reflections


def model_error(prototype: Int32s, model: Int32s, observations: int) -> float:
    """The model error, to 1/256. It saturates where the power gain reaches 2^22."""
    if prototype.ndim != 1 or prototype.shape != model.shape:
        raise ValueError(f"the orders differ: {prototype.shape} and {model.shape}")
    both = _checked(np.stack([prototype, model]))
    _check_count(observations)
    order = len(model)
    work = pointer(np.empty(3 * (order + 1), np.int32))
    return int(lib.lw_model_error(*map(pointer, both), order, observations, work)) / Q8


def prediction_errors(reflection: Int32s, samples: Int32s) -> Int32s:
    """What the AR model fails to predict of each sample."""
    order, count = len(reflection), len(samples)
    work, out = np.empty(order + count, np.int32), np.empty(count, np.int32)
    model, source = pointer(_checked(reflection)), pointer(np.ascontiguousarray(samples))
    lib.lw_prediction_errors(model, order, source, count, pointer(work), pointer(out))
    return out


def log_spectra(reflections: Int32s, frequencies: tuple[float, ...]) -> Int32s:
    """[models][frequencies] of log2(power) in Q8. A frequency is in cycles a sample."""
    models, order = reflections.shape
    if order > _MAX_SPECTRUM_ORDER:
        raise ValueError(f"a spectrum takes an order of up to {_MAX_SPECTRUM_ORDER}, got {order}")
    work, out = np.empty(order + 1, np.int32), np.empty((models, len(frequencies)), np.int32)
    source, waves = pointer(_checked(reflections)), pointer(waves_at(frequencies, order))
    lib.lw_ar_spectra(source, models, order, waves, len(frequencies), pointer(work), pointer(out))
    return out


@lru_cache(maxsize=4)
def waves_at(frequencies: tuple[float, ...], order: int) -> Int32s:
    angles = 2 * np.pi * np.outer(frequencies, np.arange(order + 1))
    return quantise(np.stack([np.cos(angles), np.sin(angles)], axis=-1), 30)


def sliding_model_error(log_ratios: Int64s, width: int, hop: int, observations: int) -> Int64s:
    """ME in Q8 for each whole window from i * hop, of log2(power ratio) in Q8."""
    for count in (width, hop, observations):
        _check_count(count)
    levels = np.ascontiguousarray(log_ratios.ravel(), np.int32)
    out = np.empty(len(range(width, len(levels) + 1, hop)), np.int64)
    lib.lw_sliding_model_error(pointer(levels), len(out), width, hop, observations, pointer(out))
    return out


def _checked(reflections: Int32s) -> Int32s:
    if np.abs(reflections.astype(np.int64)).max(initial=0) > REFLECTION_LIMIT:
        raise ValueError("a reflection coefficient is not inside the unit circle")
    return np.ascontiguousarray(reflections)


def _check_count(count: int) -> None:
    if not 0 < count <= _MAX_OBSERVATIONS:
        raise ValueError(f"expected 1 to {_MAX_OBSERVATIONS} observations, got {count}")


def lagged_products(channels: Int64s, lags: int) -> Int64s:
    """[lags][channels] of the sum of x[n] x[n + lag], for values within +-2^16."""
    out = np.empty((channels.shape[1], lags), np.int64)
    for channel, sums in zip(channels.T.astype(np.int32, order="C"), out, strict=True):
        lib.lw_lagged_products(loops.chosen, pointer(channel), len(channel), lags, pointer(sums))
    return out.T
