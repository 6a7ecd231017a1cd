"""Four ways to bring sound to another tempo at the same pitch. Each leaves its own marks."""

import numpy as np

from lungwatch.analysis.front_end import RATE_HZ
from lungwatch_host.ml.rate_examples import retimed


def overlap_add(sound, tempo):
    """The way that the rate network's examples are made."""
    ends_s = np.array([0, len(sound) / RATE_HZ])
    return retimed(sound, ends_s / tempo, ends_s, 0.032)


def wsola(sound, tempo, hop=100, reach=40):
    """Verhelst and Roelands: each frame is moved to where it best continues the one before."""
    padded, window = np.pad(sound, (reach, 4 * hop + reach)), np.hanning(2 * hop + 1)[:-1]
    count = int(len(sound) / tempo / hop)
    out, last = np.zeros((count + 1) * hop), reach - hop
    for frame in range(count):
        first = int(frame * hop * tempo)
        likeness = np.correlate(
            padded[first : first + 2 * hop + 2 * reach],
            padded[max(last + hop, 0) :][: 2 * hop],
        )
        last = first + int(likeness.argmax())
        out[frame * hop :][: 2 * hop] += window * padded[last : last + 2 * hop]
    return out


def phase_vocoder(sound, tempo, size=256):
    hop, window = size // 4, np.hanning(size + 1)[:-1]
    spectra = np.fft.rfft(np.lib.stride_tricks.sliding_window_view(sound, size)[::hop] * window)
    at, part = np.divmod(np.arange(0, len(spectra) - 1, tempo), 1)
    before, after = spectra[at.astype(int)], spectra[at.astype(int) + 1]
    sizes = (1 - part[:, None]) * np.abs(before) + part[:, None] * np.abs(after)
    angles = np.angle(spectra[0]) + np.cumsum(np.angle(after * before.conj()), axis=0)
    out = np.zeros(len(at) * hop + size)
    for number, frame in enumerate(np.fft.irfft(sizes * np.exp(1j * angles)) * window):
        out[number * hop :][:size] += frame
    return out / 1.5


def splice(sound, tempo, piece=400, fade=20):
    """Pieces of 100 ms are left out or repeated, with a fade of 5 ms at each cut."""
    firsts = np.arange(0, len(sound) - piece - fade, piece * tempo).astype(int)
    pieces = sound[firsts[:, None] + np.arange(piece + fade)]
    rise = np.linspace(0, 1, fade)
    pieces[1:, :fade] = rise * pieces[1:, :fade] + (1 - rise) * pieces[:-1, piece:]
    return pieces[:, :piece].ravel()


METHODS = (overlap_add, wsola, phase_vocoder, splice)
