"""What a plot needs of a sound or a flow. It stays small however long the recording is.

So a result can carry it, and be drawn after its file has gone or its array has changed.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.flow import arma
from lungwatch.flow.breaths import Breathing
from lungwatch.flow.trace import STEPS_PER_S
from lungwatch.kernels.arrays import Floats, Int32s
from lungwatch.timeseries.model import Model

Singles = NDArray[np.float32]

RANGE_DB = 60
TOP_HZ = 1200
_WINDOW, _LEAST_HOP = 256, 32
_KEPT_COLUMNS = 1000  # about one to a pixel
_SHOWN_S, _MOST_LOOPS, _WELCH_SAMPLES = 90, 60, 2048


@dataclass(frozen=True, eq=False)
class Spectrogram:
    level_db: NDArray[np.uint8]  # [frequency][frame], from 0 Hz to TOP_HZ
    brightest_db: float


@dataclass(frozen=True, eq=False)
class FlowSignals:
    is_relative: bool
    opening: list[tuple[float, Singles]]  # the start and the flow of each piece that is shown
    opening_end_s: float
    volumes: NDArray[np.float32]  # the start_s and the inspired_ml of each whole breath
    loops: list[Singles]  # the flow of some of the breaths
    model: Model | None
    periodogram: tuple[Singles, Singles] | None  # Hz and dB


def spectrogram_db(sound: Floats | Int32s, columns: int = 3000) -> tuple[Singles, float]:
    """The levels as [frame][frequency], and the level to draw brightest."""
    hop = max(_LEAST_HOP, len(sound) // columns)
    frames = np.zeros((len(sound) // hop + 1, _WINDOW), np.float32)
    for frame, first in zip(frames, range(-_WINDOW // 2, len(sound), hop), strict=False):
        if 0 <= first <= len(sound) - _WINDOW:
            frame[:] = sound[first : first + _WINDOW]
        else:
            samples, padding = sound[max(first, 0) : first + _WINDOW], max(-first, 0)
            frame[padding : padding + len(samples)] = samples
    # Scaled up here and down by the transform, since unscaled it leaves single precision.
    frames *= (_WINDOW * np.hanning(_WINDOW)).astype(np.float32)
    level_db = 20 * np.log10(np.abs(np.fft.rfft(frames, norm="forward")) + 1, dtype=np.float32)
    rank = level_db.size * 998 // 1000
    return level_db, max(float(np.partition(level_db, rank, axis=None)[rank]), RANGE_DB)


def spectrogram_of(sound: Int32s) -> Spectrogram:
    level_db, brightest_db = spectrogram_db(sound, _KEPT_COLUMNS)
    rows = round(TOP_HZ / RATE_HZ * _WINDOW)
    return Spectrogram(np.rint(level_db.T[:rows]).astype(np.uint8), brightest_db)


def flow_signals_of(
    breathing: Breathing, is_relative: bool, model: Model | None, modelled: list[Floats]
) -> FlowSignals:
    """`modelled` is the flow at 25 Hz that the model was fitted to."""
    whole = [each for each in breathing.all_cycles if each.is_whole]
    first_s = breathing.pieces[0].start_s if breathing.pieces else 0
    if whole:
        first_s = max(first_s, whole[0].start_s - 5)
    opening = []
    for piece in breathing.pieces:
        first = max(round((first_s - piece.start_s) * STEPS_PER_S), 0)
        end = round((first_s + _SHOWN_S - piece.start_s) * STEPS_PER_S)
        if first < min(end, len(piece.flow_l_min)):
            start_s = piece.start_s + first / STEPS_PER_S
            opening.append((start_s, piece.flow_l_min[first:end].astype(np.float32)))
    return FlowSignals(
        is_relative,
        opening,
        first_s + _SHOWN_S,
        np.array([(x.start_s, x.inspired_ml) for x in whole], np.float32).reshape(-1, 2),
        _loops(breathing),
        model,
        _periodogram(max(modelled, key=len)) if model else None,
    )


def _loops(breathing: Breathing) -> list[Singles]:
    whole = [
        (piece, cycle)
        for piece, cycles in zip(breathing.pieces, breathing.cycles, strict=True)
        for cycle in cycles
        if cycle.is_whole and cycle.has_end
    ]
    loops = []
    for piece, cycle in whole[:: len(whole) // _MOST_LOOPS + 1]:
        first = round((cycle.start_s - piece.start_s) * STEPS_PER_S)
        end = round((cycle.still_s - piece.start_s) * STEPS_PER_S)
        loops.append(piece.flow_l_min[first:end].astype(np.float32))
    return loops


def _periodogram(series: Floats) -> tuple[Singles, Singles]:
    """Welch's, with Hann windows that do not overlap."""
    width = min(len(series), _WELCH_SAMPLES)
    taper = np.hanning(width)
    blocks = series[: len(series) // width * width].reshape(-1, width) * taper
    density = (np.abs(np.fft.rfft(blocks)) ** 2).mean(axis=0) / (taper @ taper) / arma.RATE_HZ
    hz = np.fft.rfftfreq(width, 1 / arma.RATE_HZ)
    return hz[1:].astype(np.float32), (10 * np.log10(density[1:] + 1e-9)).astype(np.float32)
