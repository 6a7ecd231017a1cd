import struct

import numpy as np
import pytest
import soundfile

from lungwatch import InputError
from lungwatch._kernels.arrays import FULL_SCALE
from lungwatch._recordings.sound import read_recording


def chord(rate_hz):
    times_s = np.arange(2 * rate_hz) / rate_hz
    return 0.3 * np.sin(2 * np.pi * 210 * times_s) + 0.2 * np.sin(2 * np.pi * 555 * times_s)


@pytest.fixture
def clean(tmp_path):
    path = tmp_path / "clean.wav"
    soundfile.write(path, chord(8000), 8000)
    return path


def assert_same_sound(path, clean, tolerance=0.002):
    sound, expected = read_recording(path).sound, read_recording(clean).sound
    assert len(sound) == len(expected)
    assert np.abs(sound - expected)[200:-200].max() <= tolerance * FULL_SCALE


@pytest.mark.parametrize("rate_hz", [2000, 4000, 4500, 11025, 22050, 44100, 96000, 192000])
@pytest.mark.parametrize("name", ["a.wav", "a.flac"])
def test_any_usual_rate(tmp_path, clean, rate_hz, name):
    soundfile.write(tmp_path / name, chord(rate_hz), rate_hz)
    assert_same_sound(tmp_path / name, clean)


@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize("depth", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_any_usual_depth(tmp_path, clean, container, depth):
    soundfile.write(tmp_path / "a.wav", chord(8000), 8000, depth, format=container)
    assert_same_sound(tmp_path / "a.wav", clean, 0.01 if depth == "PCM_U8" else 0.001)


@pytest.mark.parametrize("gains", [[1, 1], [0, 1], [1, -0.999], [0, 0, 0, 1, 0, 0]])
def test_any_channel_may_hold_the_sound(tmp_path, clean, gains):
    soundfile.write(tmp_path / "a.wav", np.outer(chord(8000), gains), 8000)
    assert_same_sound(tmp_path / "a.wav", clean)


def test_an_offset_changes_nothing(tmp_path, clean):
    soundfile.write(tmp_path / "a.wav", chord(8000) + 0.25, 8000)
    assert_same_sound(tmp_path / "a.wav", clean, 1e-4)


def test_floats_that_hold_raw_counts_are_not_clipped(tmp_path):
    soundfile.write(tmp_path / "a.wav", chord(8000) * 20000, 8000, "FLOAT")
    recording = read_recording(tmp_path / "a.wav")
    assert recording.clipped_share == 0
    assert 0.2 < recording.sound.max() / FULL_SCALE < 1


@pytest.mark.parametrize("size", [0, 0x7FFFF000, 0xFFFFFFFF])
def test_a_wav_that_was_never_closed(tmp_path, clean, size):
    data = bytearray(clean.read_bytes())
    data[4:8] = data[40:44] = struct.pack("<I", size)
    (tmp_path / "a.wav").write_bytes(data)
    assert_same_sound(tmp_path / "a.wav", clean, 0)


@pytest.mark.parametrize(
    "name", ["LOUD.WAV", "呼吸 дыхание.wav", "no extension", "a.raw", "a.flac"]
)
def test_the_name_does_not_matter(tmp_path, clean, name):
    (tmp_path / name).write_bytes(clean.read_bytes())
    assert_same_sound(tmp_path / name, clean, 0)


@pytest.mark.corpus
def test_sprsound_as_saved_with_its_wrong_block_align(corpus):
    stem = "40490865_8.4_1_p1_1884"
    assert_same_sound(corpus / f"as_saved/{stem}.wav", corpus / f"sprsound/{stem}.flac", 0)


@pytest.mark.corpus
def test_icbhi_as_saved_at_24_bits(corpus):
    recording = read_recording(corpus / "as_saved/107_2b3_Al_mc_AKGC417L.wav")
    assert recording.duration_s == 20
    assert recording.sound.std() > FULL_SCALE / 1000


def cut(share, **settings):
    def write(path):
        soundfile.write(path, chord(8000), 8000, **settings)
        path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])

    return write


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: None, "no such file"),
        (lambda path: path.mkdir(), "is a directory"),
        (lambda path: path.touch(), "empty"),
        (lambda path: soundfile.write(path, [], 8000), "empty"),
        (lambda path: path.write_text("name,age\n" * 99), "not a sound file"),
        (cut(0.001), "truncated"),
        (cut(0.6), "truncated"),
        (cut(0.6, format="FLAC"), "truncated"),
        (cut(0.6, format="RF64"), "truncated"),
        (cut(1, format="MP3"), "lossy"),
        (cut(1, subtype="IMA_ADPCM"), "lossy"),
        (cut(1, format="AIFF"), "convert it to WAV or FLAC"),
        (lambda path: soundfile.write(path, [0.0], 383_999), "unusual"),
        (lambda path: soundfile.write(path, chord(500), 500), "rate is 500 Hz"),
        (lambda path: soundfile.write(path, [0, np.nan], 8000, "FLOAT"), "not finite"),
    ],
)
def test_bad_files_get_one_line_with_their_name_and_cause(tmp_path, write, cause):
    write(tmp_path / "two\nlines.wav")
    with pytest.raises(InputError, match=rf"\A.*two\\nlines\.wav: .*{cause}.*\Z"):
        read_recording(tmp_path / "two\nlines.wav")
