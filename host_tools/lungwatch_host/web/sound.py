"""A reading's sound, for the ear and for the eye."""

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
from lungwatch_host.presentation.report_plot import RANGE_DB, spectrogram_db

TOP_HZ = 1200
# Browsers differ in the lowest rate that they play.
_PLAYED_AT = 4 * RATE_HZ
_HZ = np.linspace(PASS_BAND_HZ[0], TOP_HZ, 120)
_HIGHEST_DB, _SHOWN_DB = -10, 80
_LEFT, _RIGHT, _TOP, _BOTTOM = 40, 350, 8, 148


def decoded(flac: bytes) -> Floats | None:
    """None if it is not what a device sends."""
    try:
        with soundfile.SoundFile(io.BytesIO(flac)) as file:
            is_ours = (file.format, file.samplerate, file.channels) == ("FLAC", RATE_HZ, 1)
            sound = file.read(MAX_AUDIO_DURATION_S * RATE_HZ) if is_ours else None
    except soundfile.SoundFileError:
        return None
    return sound if sound is not None and len(sound) else None


def as_wav(sound: Floats) -> bytes:
    """Made loud enough to hear. A knock is clipped, so that it does not set the level."""
    smooth = np.fft.irfft(np.fft.rfft(sound), len(sound) * _PLAYED_AT // RATE_HZ)
    loud = np.clip(0.7 * smooth / max(float(np.percentile(np.abs(smooth), 99.9)), 1e-5), -1, 1)
    file = io.BytesIO()
    soundfile.write(file, loud, _PLAYED_AT, "PCM_16", format="WAV")
    return file.getvalue()


def as_picture(sound: Floats) -> bytes:
    level_db, top_db = spectrogram_db(sound * FULL_SCALE)
    rows = round((level_db.shape[1] - 1) * 2 * TOP_HZ / RATE_HZ) + 1
    file = io.BytesIO()
    imsave(file, level_db.T[:rows], top_db - RANGE_DB, top_db, "magma", "png", "lower")
    return file.getvalue()


def spectra_of(profiles: Sequence[Profile]) -> dict[PhaseName, str]:
    """The points of each phase's average spectrum, as a share of its power."""
    curves = {}
    for phase in get_args(PhaseName) if profiles else ():
        model = as_model(average([average(each.models_of(phase)) for each in profiles]))
        level_db = 10 * np.log10(2 * model.spectrum(_HZ, RATE_HZ) / model.power() + 1e-30)
        ys = _TOP + np.clip((_HIGHEST_DB - level_db) / _SHOWN_DB, 0, 1) * (_BOTTOM - _TOP)
        xs = _LEFT + _HZ / TOP_HZ * (_RIGHT - _LEFT)
        curves[phase] = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs, ys, strict=True))
    return curves
