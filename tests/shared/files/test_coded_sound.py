import subprocess
import sys

import numpy as np
import pytest

from lungwatch import InputError, analyze, limits
from lungwatch.files.sound import spool
from lungwatch.files.sound.reader import SIMULATED_MARK, read_recording, read_samples
from lungwatch_host.synthetic_chest import Chest, simulate
from tests.sound_files import (
    coded,
    id3_tag,
    packed_silence,
    saved,
    with_flac_total,
    with_vast_index,
)

SOUND = simulate(Chest(wheeze=0.5), 10).sound
TAGS = {"comment": SIMULATED_MARK}
FORMS = {
    "m4a": ("ipod", "aac", 16_000),
    "alac": ("ipod", "alac"),
    "alac in caf": ("caf", "alac"),
    "ima4 in caf": ("caf", "adpcm_ima_qt", 16_000),
    "ima": ("wav", "adpcm_ima_wav"),
    "ms": ("wav", "adpcm_ms"),
    "mp3 in wav": ("wav", "libmp3lame"),
    "mp3": ("mp3", "libmp3lame"),
    "3gp": ("3gp", "aac"),
    "adts": ("adts", "aac"),
    "webm": ("webm", "libopus"),
    "opus": ("ogg", "libopus"),
    "flac in matroska": ("matroska", "flac"),
    "wma": ("asf", "wmav2", 16_000),
    "pcm in mov": ("mov", "pcm_s24le"),
    "au": ("au", "pcm_s16be"),
}
LOSSLESS = ("alac", "alac in caf", "flac in matroska", "pcm in mov", "au")


@pytest.fixture
def file_of(tmp_path):
    def written(data):
        (path := tmp_path / "a.wav").write_bytes(data)
        return path

    return written


def assert_is_the_wheeze(path, duration_s=10):
    report = analyze(path)
    assert (report.finding, read_recording(path).notes) == ("continuous", ())
    assert report.duration_s == pytest.approx(duration_s, abs=0.35)
    assert report.rate_per_min == pytest.approx(Chest().rate_per_min, abs=1.5)
    return report


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_known_by_its_content(file_of, form):
    path = file_of(coded(SOUND, *FORMS[form], tags=TAGS))
    report = assert_is_the_wheeze(path)
    assert report.simulated or form in ("adts", "3gp", "au")  # which are written with no comment
    if form in LOSSLESS:
        assert np.abs(read_samples(path)[0][:, 0] - SOUND).max() < 2e-5
        assert report.duration_s == 10
    assert read_recording(path).coding_doubt is None


@pytest.mark.parametrize("container", ["mp4", "mov", "matroska", "mpegts"])
def test_a_videos_sound(file_of, container):
    assert_is_the_wheeze(file_of(coded(SOUND, container, "aac", video=True)))


@pytest.mark.parametrize(
    ("container", "codec", "options"),
    [
        ("webm", "libopus", {"live": "1"}),
        ("mp4", "aac", {"movflags": "frag_keyframe+empty_moov", "frag_duration": "1000000"}),
        ("mp3", "libmp3lame", {"write_xing": "0", "id3v2_version": "0"}),
    ],
)
def test_a_stream_with_no_stated_length(file_of, container, codec, options):
    assert_is_the_wheeze(file_of(coded(SOUND, container, codec, options=options)))


@pytest.mark.parametrize(("silences", "loss"), [(1, None), (50, "over-compressed")])
@pytest.mark.parametrize("mark", [b"\x7c", b"\x44" + bytes(5)], ids=["no data", "comfort noise"])
def test_amr_is_judged_unless_it_left_out_what_it_took_for_silence(file_of, mark, silences, loss):
    random = np.random.default_rng(0)  # PyAV has no AMR encoder
    half = b"".join(b"\x3c" + random.bytes(31) for _ in range(250))
    recording = read_recording(file_of(b"#!AMR\n" + half + mark * silences + half))
    assert recording.duration_s == pytest.approx(10, abs=0.2)
    assert (recording.loss, recording.coding_doubt is None) == (loss, bool(loss))


@pytest.mark.parametrize(
    "make",
    [
        lambda: saved(SOUND, "WAV", "GSM610"),
        lambda: saved(SOUND, "RAW", "GSM610"),
        lambda: coded(SOUND, "3gp", "aac", kbit_s=8),
        lambda: coded(SOUND, "matroska", "libopus", kbit_s=6, video=True),
    ],
    ids=["GSM", "raw GSM", "AAC", "Opus"],
)
def test_a_clear_wheeze_is_judged_in_codings_that_turn_close_calls(file_of, make):
    assert_is_the_wheeze(path := file_of(make()))
    assert read_recording(path).coding_doubt.reason == "over-compressed"


@pytest.mark.parametrize(
    "make",
    [
        lambda: saved(SOUND, "WAV", "G721_32"),
        lambda: saved(SOUND, "WAV", "NMS_ADPCM_32"),
        lambda: coded(SOUND, "wav", "g726"),
        lambda: coded(SOUND, "wav", "g722", 16_000, 64),
        lambda: coded(SOUND, "wav", "adpcm_yamaha"),
    ],
    ids=["G.721", "NMS", "G.726", "G.722", "Yamaha"],
)
def test_other_kinds_of_adpcm(file_of, make):
    assert_is_the_wheeze(path := file_of(make()))
    assert read_samples(path)[0].std() == pytest.approx(SOUND.std(), rel=0.1)


@pytest.mark.parametrize(
    ("form", "options"),
    [("m4a", None), ("m4a", {"movflags": "empty_moov", "frag_duration": "1000000"}), ("wma", None)],
    ids=["M4A", "fragmented MP4", "WMA"],
)
def test_joined_mp4_and_wma_files_are_read_whole(file_of, form, options):
    halves = [coded(each, *FORMS[form], options=options) for each in np.split(SOUND, 2)]
    assert_is_the_wheeze(file_of(b"".join(halves)))


def test_raw_aac_whose_rate_changes_is_not_called_trimmed(file_of):
    data = coded(SOUND, "adts", "aac") + coded(SOUND, "adts", "aac", 16_000)
    (note,) = read_recording(file_of(data)).notes
    assert "two recordings joined" in note


def test_an_mp3_after_padding(file_of):
    assert_is_the_wheeze(file_of(bytes(3000) + coded(SOUND, *FORMS["mp3"])))


def test_aac_just_above_the_lowest_rate_is_judged(file_of):
    assert_is_the_wheeze(file_of(coded(SOUND, "3gp", "aac", kbit_s=12)))


def test_tracks(file_of):
    with pytest.raises(InputError, match="no sound track"):
        read_recording(file_of(coded(SOUND, "mp4", "aac", video=True, tracks=0)))
    two = read_recording(file_of(coded(SOUND, "matroska", "flac", tracks=2)))
    assert two.notes == ("only sound track 1 of 2 was used",)
    many = read_recording(file_of(coded(SOUND[:800], "matroska", "pcm_s16le", tracks=99)))
    assert many.notes == ("only sound track 1 of 64 was used",)


def test_a_small_mp4_cannot_ask_for_a_vast_index(file_of):
    with pytest.raises(InputError, match="its index promises far more"):
        read_recording(file_of(with_vast_index(coded(SOUND, "ipod", "aac"))))


def test_8_bits_are_seen_in_any_container_and_channel(file_of):
    faint = np.rint(SOUND * 12) / 128
    channels = np.column_stack([np.full(len(faint), 1e-3)] * 7 + [faint])
    assert read_recording(file_of(coded(channels, "matroska", "flac"))).loss == "8-bit sound"


PICTURE = id3_tag(np.random.default_rng(0).bytes(30_000))


@pytest.mark.parametrize(
    ("container", "subtype", "between"),
    [
        ("MP3", None, b""),
        ("MP3", None, b"TAG" + bytes(125) + PICTURE),
        ("OGG", "VORBIS", b""),
        ("OGG", "OPUS", b""),
    ],
    ids=["mp3", "tagged mp3", "vorbis", "opus"],
)
def test_joined_files_are_read_whole(file_of, container, subtype, between):
    halves = [saved(each, container, subtype) + between for each in np.split(SOUND, 2)]
    assert assert_is_the_wheeze(file_of(b"".join(halves))).duration_s == pytest.approx(10, abs=0.02)


@pytest.mark.parametrize("container", ["MP3", "OGG"])
def test_parts_at_other_rates_and_with_other_channels(file_of, container):
    def tone(rate_hz, channels):
        wave = 0.3 * np.sin(2 * np.pi * 440 * np.arange(3 * rate_hz) / rate_hz)
        return saved(np.tile(wave[:, None], channels), container, rate_hz=rate_hz)

    recording = read_recording(file_of(tone(8000, 1) + tone(22_050, 2) + tone(16_000, 1)))
    assert recording.duration_s == pytest.approx(9, abs=0.2)
    for second in (1, 4, 7):
        assert np.abs(np.fft.rfft(recording.sound[second * 4000 :][:4000])).argmax() == 440
    assert "two recordings joined" in recording.notes[0]


def test_an_mp3_with_no_length_or_start(file_of):
    data = saved(np.pad(SOUND, (0, 160_000)), "MP3").replace(b"Xing", bytes(4))
    assert read_recording(file_of(data)).duration_s == pytest.approx(30, abs=0.35)
    assert read_recording(file_of(data[1001:])).duration_s == pytest.approx(29.6, abs=0.5)


@pytest.mark.parametrize("form", ["m4a", "alac", "mp3", "adts", "webm", "opus", "wma"])
@pytest.mark.parametrize("harm", ["zeroed", "scrambled", "removed", "cut"])
def test_a_harmed_file_never_silently_loses_sound(file_of, form, harm):
    options = {"movflags": "frag_keyframe+empty_moov"} if FORMS[form][0] == "ipod" else None
    data = coded(SOUND, *FORMS[form], options=options)
    first, end = len(data) * 4 // 10, len(data) * 6 // 10
    middle = {
        "zeroed": bytes(end - first),
        "scrambled": np.random.default_rng(1).bytes(end - first),
    }
    harmed = data[:first] + (middle.get(harm, b"") + data[end:]) * (harm != "cut")
    try:
        said = read_recording(file_of(harmed)).notes
    except InputError as error:
        said = str(error)
    assert said or (form, harm) == ("adts", "cut")  # which is a whole, shorter recording


def test_a_browsers_recording_that_is_damaged_near_its_end(file_of):
    options = {"live": "1", "cluster_time_limit": "99000", "cluster_size_limit": "999000"}
    data = coded(SOUND, "webm", "libopus", options=options)
    at = len(data) * 3 // 4
    assert read_recording(file_of(data[:at] + bytes(900) + data[at + 900 :])).notes


def test_a_pause_in_a_browsers_recording_keeps_its_time(file_of):
    def paused(packets):
        return [each for each in packets if not 4 <= each.pts * each.time_base < 6]

    recording = read_recording(file_of(coded(SOUND, "webm", "libopus", edit=paused)))
    assert recording.duration_s == pytest.approx(10, abs=0.05)
    assert np.abs(recording.sound[18_000:23_000]).max() < 100
    assert recording.notes == ("2.0 s are missing inside the file, and count as silence",)


def test_an_edit_list_that_hides_sound_is_named(file_of):
    data = coded(SOUND, "ipod", "aac")
    at = data.rindex(b"elst") + 12
    shorter = (int.from_bytes(data[at : at + 4]) // 2).to_bytes(4)
    recording = read_recording(file_of(data[:at] + shorter + data[at + 4 :]))
    assert "trimmed" in recording.notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "ffconcat version 1.0\nfile b.wav\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:9\n#EXTINF:9,\nb.wav\n#EXT-X-ENDLIST\n",
    ],
)
def test_a_playlist_opens_no_other_file(file_of, tmp_path, monkeypatch, text):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "b.wav").write_bytes(saved(SOUND, "WAV"))
    for data in (text.encode(), text.encode() + b"#\xff\xfb\n", id3_tag(bytes(9)) + text.encode()):
        with pytest.raises(InputError, match=r"not a sound file|damaged"):
            read_recording(file_of(data))


def test_days_of_silence_are_refused_before_they_are_decoded(file_of, monkeypatch):
    monkeypatch.setattr("lungwatch.analysis.front_end.Channel.feed", None)
    with pytest.raises(InputError, match="too long: the limit is 12 hours"):
        read_recording(file_of(packed_silence(24)))
    with pytest.raises(InputError, match="too long for so small a file"):
        read_recording(file_of(packed_silence(0.25, rate_hz=384_000, layout="7.1")))
    hour = saved(np.zeros(3601 * 2000, np.int16), "FLAC", rate_hz=2000)
    for total in (0, 9000):
        with pytest.raises(InputError, match=r"the limit is 1 hour$"):
            read_recording(file_of(with_flac_total(hour, total)), 3600)


def test_the_limits_on_parts_and_packets(file_of, monkeypatch):
    with pytest.raises(InputError, match="over 1,000 parts"):
        read_recording(file_of(saved(SOUND[:800], "OGG") * 1001))
    monkeypatch.setattr(limits, "MAX_SOUND_PACKETS", 400)
    with pytest.raises(InputError, match="over 400 packets"):
        read_recording(file_of(coded(SOUND, "webm", "libopus")))


def test_more_sound_than_was_expected_moves_to_disk(file_of, monkeypatch):
    path = file_of(with_flac_total(saved(SOUND, "FLAC"), 0))
    expected = read_recording(path).sound
    monkeypatch.setattr(spool, "_MAX_IN_MEMORY_S", 9)
    sound = read_recording(path).sound
    assert isinstance(sound, spool._Paged)
    assert np.array_equal(sound, expected)


def test_wav_and_flac_need_no_pyav_and_others_name_the_extra(tmp_path):
    for name in ("WAV", "FLAC", "MP3"):
        (tmp_path / name).write_bytes(saved(SOUND, name))
    script = (
        "import sys, lungwatch; lungwatch.analyze('WAV'); lungwatch.analyze('FLAC');"
        "assert 'av' not in sys.modules; sys.modules['av'] = None; lungwatch.analyze('MP3')"
    )
    ran = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert "InputError: MP3: this needs the 'media' extra" in ran.stderr
