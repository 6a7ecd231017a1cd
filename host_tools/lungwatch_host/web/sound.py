"""A reading's sound as a WAV file, a spectrogram and the curves of its spectra."""

import io
from collections.abc import Sequence
from typing import get_args

import numpy as np
import soundfile
from matplotlib.image import imsave

from lungwatch.analysis.front_end import PASS_BAND_HZ, RATE_HZ
from lungwatch.analysis.report import PhaseName
from lungwatch.baseline.profile import Profile
from lungwatch.baseline.spectra import as_model, average
from lungwatch.kernels.arrays import FULL_SCALE, Floats
from lungwatch.limits import MAX_AUDIO_DURATION_S
from lungwatch.presentation.signals import RANGE_DB, spectrogram_db

TOP_HZ = 1200
# Browsers differ in the lowest rate that they play.
_PLAYBACK_RATE_HZ = 4 * RATE_HZ
_SPECTRUM_HZ = np.linspace(PASS_BAND_HZ[0], TOP_HZ, 120)
# The spectrum's axes, as templates/charts.html draws them.
_TOP_DB, _SPAN_DB = -10, 80


def decode_flac(flac: bytes) -> Floats | None:
    """None if it is not what a device sends."""
    try:
        with soundfile.SoundFile(io.BytesIO(flac)) as file:
            if (file.format, file.samplerate, file.channels) != ("FLAC", RATE_HZ, 1):
                return None
            sound: Floats = file.read(MAX_AUDIO_DURATION_S * RATE_HZ)
    except soundfile.SoundFileError:
        return None
    return sound if len(sound) else None


def as_wav(sound: Floats) -> bytes:
    """Made loud enough to hear. A knock is clipped, so that it does not set the level."""
    upsampled = np.fft.irfft(np.fft.rfft(sound), len(sound) * _PLAYBACK_RATE_HZ // RATE_HZ)
    level = max(float(np.percentile(np.abs(upsampled), 99.9)), 1e-5)
    loud = np.clip(0.7 * upsampled / level, -1, 1)
    file = io.BytesIO()
    soundfile.write(file, loud, _PLAYBACK_RATE_HZ, "PCM_16", format="WAV")
    return file.getvalue()


def as_spectrogram_png(sound: Floats) -> bytes:
    level_db, top_db = spectrogram_db(sound * FULL_SCALE)
    rows = round((level_db.shape[1] - 1) * 2 * TOP_HZ / RATE_HZ) + 1
    file = io.BytesIO()
    imsave(
        file,
        level_db.T[:rows],
        vmin=top_db - RANGE_DB,
        vmax=top_db,
        cmap="magma",
        format="png",
        origin="lower",
    )
    return file.getvalue()


def spectrum_curves(profiles: Sequence[Profile]) -> dict[PhaseName, str]:
    """The SVG points of each phase's average spectrum, as a share of its power."""
    if not profiles:
        return {}
    curves = {}
    for phase in get_args(PhaseName):
        model = as_model(average([average(each.models_of(phase)) for each in profiles]))
        level_db = 10 * np.log10(2 * model.spectrum(_SPECTRUM_HZ, RATE_HZ) / model.power() + 1e-30)
        ys = 100 * np.clip((_TOP_DB - level_db) / _SPAN_DB, 0, 1)
        xs = 100 * _SPECTRUM_HZ / TOP_HZ
        curves[phase] = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs, ys, strict=True))
    return curves
