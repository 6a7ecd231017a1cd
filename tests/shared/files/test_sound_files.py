import struct
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.special import logit

from lungwatch import InputError, analyze
from lungwatch.files.model_file import default_model
from lungwatch.files.sound.coding_loss import with_coding_loss
from lungwatch.files.sound.folders import is_named_as_sound
from lungwatch.files.sound.reader import opened_sound, read_recording
from lungwatch.kernels.arrays import FULL_SCALE
from lungwatch.pipeline import examine
from lungwatch_host.synthetic_chest import Chest, as_recording, simulate
from tests.models import biased_model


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
    assert_same_sound(tmp_path / "a.wav", clean, 0.015 if depth == "PCM_U8" else 0.001)


@pytest.mark.parametrize("container", ["AIFF", "W64", "CAF"])
def test_other_lossless_containers(tmp_path, clean, container):
    soundfile.write(tmp_path / "a", *soundfile.read(clean, dtype="int16"), format=container)
    assert_same_sound(tmp_path / "a", clean, 0)


def test_extra_chunks(tmp_path, clean):
    data, extra = clean.read_bytes(), b"junk" + struct.pack("<I", 3) + bytes(4)
    body = data[8:36] + extra + data[36:] + extra
    (tmp_path / "a.wav").write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    assert_same_sound(tmp_path / "a.wav", clean, 0)


@pytest.fixture(scope="module", params=[Chest(), Chest(wheeze=0.5), Chest(crackles=5)])
def original(request, tmp_path_factory):
    sound, path = simulate(request.param, 10).sound, tmp_path_factory.mktemp("saved") / "a.wav"
    soundfile.write(path, sound, 8000)
    return sound, analyze(path)


@pytest.mark.parametrize(
    ("name", "coding"),
    [("a.mp3", None), ("a.ogg", "VORBIS"), ("a.ogg", "OPUS"), ("a.wav", "PCM_U8")],
)
def test_lossy_and_8_bit_sound_keep_the_finding_and_rate(tmp_path, original, name, coding):
    sound, expected = original
    soundfile.write(tmp_path / name, sound, 8000, coding)
    report = analyze(tmp_path / name)
    assert report.finding == expected.finding
    assert report.rate_per_min == pytest.approx(expected.rate_per_min, abs=1)
    soundfile.write(tmp_path / "again.wav", *soundfile.read(tmp_path / name), "FLOAT")
    again = analyze(tmp_path / "again.wav")
    assert (again.finding, again.notes) == (report.finding, report.notes)
    assert again.abnormal == pytest.approx(report.abnormal, abs=0.02)


def test_an_mp3_has_no_gap_between_blocks_and_reads_the_same_twice(tmp_path):
    path = tmp_path / "a.mp3"
    soundfile.write(path, rumble(600), 8000)
    with opened_sound(path) as sound:
        blocks = np.concatenate(list(sound.blocks(5000)))
    np.testing.assert_allclose(blocks[:, 0], soundfile.read(path)[0], atol=1e-6)
    assert np.array_equal(read_recording(path).sound, read_recording(path).sound)


def test_nothing_is_added_to_lossy_sound(tmp_path):
    soundfile.write(tmp_path / "a.mp3", rumble(600), 8000)
    soundfile.write(tmp_path / "a.wav", *soundfile.read(tmp_path / "a.mp3"), "FLOAT")
    assert_same_sound(tmp_path / "a.mp3", tmp_path / "a.wav", tolerance=1e-6)


def rumble(top_hz):
    spectrum = np.fft.rfft(np.random.default_rng(0).normal(0, 0.1, 32000))
    return np.fft.irfft(spectrum * (np.fft.rfftfreq(32000, 1 / 8000) < top_hz))


def test_sound_with_few_bands_left_is_not_judged(tmp_path):
    soundfile.write(tmp_path / "a.ogg", rumble(200), 8000)
    assert analyze(tmp_path / "a.ogg").quality.reasons == ("over-compressed",)


@pytest.mark.parametrize(("coding", "bits_per_s"), [("aac", 6000), ("opus", 4000)])
def test_sound_with_few_bits_is_not_judged(coding, bits_per_s):
    recording = as_recording(simulate(Chest(wheeze=0.5), 10).sound)
    starved = with_coding_loss(recording, False, coding, bits_per_s * 10 / 8, 0)
    assert examine(starved, default_model()).report.quality.reasons == ("over-compressed",)


@pytest.mark.parametrize("coding", ["amr_nb", "amr_wb", "gsm_ms", "aac", "opus"])
def test_a_phones_coding_is_judged_unless_the_call_is_close(coding):
    recording = as_recording(simulate(Chest(), 10).sound)
    threshold = default_model().calibrations.recording.threshold
    gap = 3 + logit(threshold) - logit(examine(recording, biased_model(3, -20)).report.abnormal)
    from_a_phone = with_coding_loss(recording, False, coding, 10_000, 0)
    for margin, is_judged in [(-1.8, True), (-0.5, False), (-0.1, False), (0.8, True)]:
        reasons = examine(from_a_phone, biased_model(gap + margin, -20)).report.quality.reasons
        assert reasons == (() if is_judged else ("over-compressed",))


def test_a_close_call_in_8_bits_is_refused():
    recording = as_recording(simulate(Chest()).sound)
    abnormal = examine(recording, default_model()).report.abnormal
    threshold = default_model().calibrations.recording.threshold
    gap = np.log(threshold / (1 - threshold)) - np.log(abnormal / (1 - abnormal))
    close = biased_model(gap - 0.3, gap - 0.3)
    assert examine(recording, close).report.quality.usable
    rounded = with_coding_loss(recording, True, None, np.inf, 0)
    assert examine(rounded, close).report.quality.reasons == ("8-bit sound",)
    assert examine(rounded, default_model()).report.finding == "normal"


def test_pauses_that_8_bits_round_to_silence_are_no_dropouts(tmp_path):
    sound = np.rint(rumble(600) * 128) / 128 * (np.arange(32000) % 16000 < 8000)
    soundfile.write(tmp_path / "a.wav", sound, 8000, "PCM_U8")
    assert analyze(tmp_path / "a.wav").quality.reasons == ("8-bit sound",)


def test_an_mp3_with_tags_or_without_a_length(tmp_path):
    path = tmp_path / "a.mp3"
    soundfile.write(path, chord(8000), 8000, bitrate_mode="CONSTANT", compression_level=0.5)
    data = path.read_bytes()
    path.write_bytes(b"ID3\3\0\0\0\0\1\0" + bytes(128) + data + b"TAG" + bytes(125))
    assert read_recording(path).duration_s == 2
    path.write_bytes(data.replace(b"Info", bytes(4)))
    assert 2 <= read_recording(path).duration_s < 2.5


def test_names_of_sound_files():
    names = ["a.MP3", "a.ogg", "a.opus", "a.aiff", "._a.mp3", "a.txt"]
    assert [name for name in names if is_named_as_sound(Path(name))] == names[:4]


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
        (cut(0.02, format="FLAC"), "truncated"),
        (cut(0.02, format="OGG"), "truncated"),
        (cut(1, format="AU", subtype="G721_32"), "G.726 ADPCM little-endian, is not read"),
        (lambda path: path.write_bytes(np.random.default_rng(0).bytes(99_999)), "not a sound"),
        (lambda path: soundfile.write(path, [0.0], 383_999), "unusual"),
        (lambda path: soundfile.write(path, chord(500), 500), "rate is 500 Hz"),
        (lambda path: soundfile.write(path, [0, np.nan], 8000, "FLOAT"), "not finite"),
    ],
)
def test_bad_files_get_one_line_with_their_name_and_cause(tmp_path, write, cause):
    write(tmp_path / "two\nlines.wav")
    with pytest.raises(InputError, match=rf"\A.*two\\nlines\.wav: .*{cause}.*\Z"):
        read_recording(tmp_path / "two\nlines.wav")
