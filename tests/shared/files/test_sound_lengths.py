"""A header's stated length never silently drops sound, and what follows the sound is not sound."""

import struct

import numpy as np
import pytest

from lungwatch import InputError, analyze
from lungwatch.files.sound.chunked import true_length
from lungwatch.files.sound.ffmpeg import CodedSound
from lungwatch.files.sound.reader import read_recording, read_samples
from lungwatch.files.sound.view import FileView
from tests.sound_files import coded, id3_tag, saved, with_flac_total

NOISE = np.random.default_rng(0).integers(-9000, 9000, 32_000) / 32768
_W64_GUID = bytes.fromhex("f3acd3118cd100c04f8edb8a")
TEXT = b"INFOISFT" + struct.pack("<I", 2000) + bytes(range(200)) * 10
TRAILERS = {
    "WAV": b"LIST" + struct.pack("<I", len(TEXT)) + TEXT,
    "RF64": b"iXML" + struct.pack("<I", len(TEXT)) + TEXT,
    "W64": b"list" + _W64_GUID + struct.pack("<Q", 24 + len(TEXT)) + TEXT + bytes(4),
    "AIFF": b"APPL" + struct.pack(">I", len(TEXT)) + TEXT,
    "CAF": b"uuid" + struct.pack(">Q", len(TEXT)) + TEXT,
}


def stating(data, container, size):
    """With the size of its sound changed."""
    at, width, order, extra = {
        "WAV": (data.find(b"data") + 4, 4, "little", 0),
        "RF64": (28, 8, "little", 0),
        "W64": (data.find(b"data") + 16, 8, "little", 24),
        "AIFF": (data.find(b"SSND") + 4, 4, "big", 8),
        "CAF": (data.find(b"data") + 4, 8, "big", 4),
    }[container]
    field = b"\xff" * width if size < 0 else (size and size + extra).to_bytes(width, order)
    return data[:at] + field + data[at + width :]


@pytest.fixture
def read(tmp_path):
    def samples_and_notes(data):
        (path := tmp_path / "a").write_bytes(data)
        return read_samples(path)[0][:, 0], " ".join(read_recording(path).notes)

    return samples_and_notes


@pytest.mark.parametrize("container", TRAILERS)
@pytest.mark.parametrize("has_trailer", [False, True])
@pytest.mark.parametrize(
    ("size", "note"),
    [
        (64_000, ""),
        (16_000, "states 1.0 s, and the file holds 4.0 s"),
        (65_024, "cut short"),
        (640_000, "states 40.0 s"),
        (0, "never closed"),
        (-1, "never closed"),
    ],
)
def test_all_the_sound_and_nothing_else_is_read(read, container, has_trailer, size, note):
    data = stating(saved(NOISE, container), container, size) + TRAILERS[container] * has_trailer
    samples, notes = read(data)
    assert np.array_equal(samples, NOISE)
    if (container, size) == ("CAF", -1):
        note = ""
    assert note in notes
    assert bool(note) == bool(notes)


@pytest.mark.parametrize("container", ["WAV", "AIFF", "FLAC"])
@pytest.mark.parametrize(
    "after",
    [
        b"TAG" + bytes(range(125)),
        id3_tag(bytes(range(256)) * 99),
        b"APETAGEX" + bytes(range(256)),
        bytes(99_999),
        b"<note>taken at rest</note>\n" * 99,
        b"\1\2\3",
    ],
    ids=["ID3v1", "ID3v2", "APE", "padding", "text", "scrap"],
)
def test_tags_and_padding_are_not_sound(read, container, after):
    samples, notes = read(id3_tag(bytes(99)) + saved(NOISE, container) + after)
    assert (np.array_equal(samples, NOISE), notes) == (True, "")


def test_unknown_chunks_and_odd_sizes(read):
    data, chunk = saved(NOISE[:-1], "WAV", "PCM_24"), b"zzzz" + struct.pack("<I", 256)
    for body in (data, data[:-1]):
        samples, notes = read(body + chunk + bytes(range(256)))
        assert (np.array_equal(samples, NOISE[:-1]), notes) == (True, "")


@pytest.mark.parametrize("container", ["WAV", "AIFF"])
@pytest.mark.parametrize(
    "after",
    [
        b"\xff\xd8\xff\xe0" + bytes(range(256)) * 40,
        np.random.default_rng(0).bytes(20_000),
        TRAILERS["WAV"][:1500],
    ],
    ids=["a picture", "a card's leftovers", "a cut chunk"],
)
def test_other_data_after_the_stated_end_is_not_sound(read, container, after):
    quiet = np.rint(NOISE * 3000) / 32768
    samples, notes = read(saved(quiet, container) + after)
    assert np.array_equal(samples, quiet)
    assert f"{len(after):,} bytes after the sound" in notes


def test_what_follows_the_last_chunk_is_named(read):
    samples, notes = read(saved(NOISE, "WAV") + TRAILERS["WAV"] + saved(NOISE, "RAW", "PCM_16"))
    assert np.array_equal(samples, NOISE)
    assert "64,000 bytes after the sound" in notes


@pytest.mark.parametrize("container", [*TRAILERS, "FLAC", "MP3", "OGG"])
def test_a_cut_file_is_read_with_a_note(read, container):
    data = saved(NOISE, container)
    samples, notes = read(data[: len(data) * 4 // 5])
    assert 16_000 < len(samples) < 28_000
    assert "cut short" in notes


@pytest.mark.parametrize("container", [*TRAILERS, "FLAC"])
def test_joined_lossless_files_are_not_taken_for_the_first(read, container):
    with pytest.raises(InputError, match=r"joined"):
        read(saved(NOISE, container) * 2)


@pytest.mark.parametrize("total", [0, 8000, 31_000, 320_000, (1 << 36) - 1])
def test_flac_with_a_wrong_total(read, total):
    samples, notes = read(with_flac_total(saved(NOISE, "FLAC"), total))
    assert np.array_equal(samples, NOISE)
    assert ("the header states" in notes) == bool(total)


def test_flac_that_lost_its_middle(read):
    data = saved(NOISE, "FLAC")
    with pytest.raises(InputError, match=r"damaged at [12]\.\d s"):
        read(data[:20_000] + data[30_000:])


@pytest.mark.parametrize("size", [0, 4000, 99_999])
def test_adpcm_with_a_wrong_header(read, size):
    for container, codec in (("WAV", "adpcm_ima_wav"), ("CAF", "adpcm_ima_qt")):
        data = coded(NOISE, container.lower(), codec)
        samples, notes = read(stating(data, container, size))
        assert np.array_equal(samples, read(data)[0])
        assert notes


def test_the_report_has_the_note_and_the_mark(tmp_path, well):
    (tmp_path / "a.wav").write_bytes(stating(well.read_bytes(), "WAV", 80_000))
    report, expected = analyze(tmp_path / "a.wav"), analyze(well)
    assert (report.phases, report.simulated) == (expected.phases, True)
    assert "states 5.0 s, and the file holds 20.0 s" in report.notes[0]


def test_a_wav_file_that_outgrew_its_header_at_4_gb(tmp_path):
    data = stating(saved(NOISE, "WAV"), "WAV", 8000)
    with (tmp_path / "a.wav").open("w+b") as file:
        file.write(data)
        file.truncate(5 << 30)
        length = true_length(FileView(file.fileno(), 0, 5 << 30))
        assert length.overflows
        first = next(CodedSound(length.view, ignores_stated_length=True).blocks(len(NOISE)))
    assert np.array_equal(first[:, 0], NOISE)
