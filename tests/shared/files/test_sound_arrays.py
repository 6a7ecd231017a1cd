from dataclasses import fields

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from lungwatch import InputError
from lungwatch.files.sound.reader import read_recording
from lungwatch.files.sound.samples import recording_from_samples
from lungwatch_host.synthetic_chest import Chest, simulate

SOUND = simulate(Chest(), 10).sound
STEREO = np.column_stack([0 * SOUND, SOUND])


def assert_same(recording, expected):
    for field in fields(expected):
        assert np.array_equal(getattr(recording, field.name), getattr(expected, field.name))


@pytest.mark.parametrize("depth", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
@pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")
def test_an_array_gives_its_files_recording_however_it_was_loaded(tmp_path, depth):
    soundfile.write(path := tmp_path / "a.wav", STEREO, 8000, depth)
    floats, of_scipy = soundfile.read(path)[0], wavfile.read(path)[1]
    swapped = of_scipy.astype(of_scipy.dtype.newbyteorder())
    for samples in (floats, floats.T, of_scipy, swapped, of_scipy.tolist()):
        assert_same(recording_from_samples(samples, 8000), read_recording(path))


def test_floats_beyond_full_scale_are_as_in_a_file_and_are_left_unchanged(tmp_path):
    counts = 20_000 * SOUND
    soundfile.write(path := tmp_path / "a.wav", counts, 8000, "DOUBLE")
    counts.flags.writeable = False
    assert_same(recording_from_samples(counts, np.float32(8000)), read_recording(path))


@pytest.mark.parametrize(
    ("zero", "dtype"),
    [(0, np.int64), (0, np.int32), (32768, np.uint16), (32768, np.int64), (16384, np.uint32)],
)
def test_raw_counts_of_a_16_bit_converter(zero, dtype):
    counts = np.rint(SOUND * 16000).astype(np.int16)
    recording = recording_from_samples((counts.astype(int) + zero).astype(dtype), 8000)
    assert_same(recording, recording_from_samples(counts, 8000))


def test_vast_counts_are_not_clipped():
    recording = recording_from_samples((SOUND * 2**60).astype(np.int64), 8000)
    assert recording.clipped_share == 0
    assert np.corrcoef(recording.sound, recording_from_samples(SOUND, 8000).sound)[0, 1] > 0.9999


def test_a_named_channel_is_used_whatever_it_holds(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", STEREO, 8000, "DOUBLE")
    assert not read_recording(path, channel=1).sound.any()
    assert_same(read_recording(path, channel=2), recording_from_samples(SOUND, 8000))
    assert_same(recording_from_samples(STEREO.T, 8000, np.int8(2)), read_recording(path, channel=2))
    with pytest.raises(InputError, match="both the sound and the flow"):
        read_recording(path, without_channel=1, channel=2)


@pytest.mark.parametrize("channel", [0, 3, -1, 1.0, True, "left", 10**30])
def test_a_wrong_channel_is_told_how_many_there_are(channel):
    with pytest.raises(InputError, match="it has 2 channels"):
        recording_from_samples(STEREO, 8000, channel)


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (np.append(SOUND, np.nan), "not finite"),
        (np.append(SOUND, -np.inf), "not finite"),
        (SOUND + 0j, "complex"),
        (SOUND > 0, "true or false"),
        ([[1, 2], [3]], "all of one length"),
        ([], "empty"),
        (np.empty((0, 2)), "empty"),
        (["1", "2"], "text"),
        ([1, None], "real numbers"),
        (None, "real numbers"),
        (0.5, "0 dimensions"),
        (np.zeros((9, 2, 2)), "3 dimensions"),
        (np.zeros((99, 33)), "33 channels"),
        (np.ma.masked_less(SOUND, 0), "masked"),
        (np.broadcast_to(0, 8000 * 12 * 3600 + 1), "too long"),
        (range(10**12), "too long"),
    ],
)
def test_wrong_samples(samples, cause):
    with pytest.raises(InputError, match=cause):
        recording_from_samples(samples, 8000)


@pytest.mark.parametrize(
    "rate_hz", [None, True, "8000", 8000.5, np.nan, np.inf, 0, -8000, 1999, 384_050, 10**400]
)
def test_wrong_rates(rate_hz):
    with pytest.raises(InputError, match="rate"):
        recording_from_samples(SOUND, rate_hz)
