"""Input that is too large or too deep is refused, by name, before it costs memory."""

import json
import struct
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lungwatch import Baseline, InputError, analyze
from lungwatch.baseline.profile import SoundOdds
from lungwatch.baseline.rescoring import FeatureSample, StoredFeatures
from lungwatch.baseline.stored import BASELINE
from lungwatch.files.model_file import default_model, load_model
from lungwatch.files.settings import Settings, read_settings
from lungwatch.kernels.layers import Layer, Shape
from lungwatch.limits import MAX_DOCUMENT_BYTES, MAX_NESTING
from lungwatch.protocol.messages import CARE, Care

TOO_DEEP = "nested too deeply: over 32 levels"
READERS = [load_model, Baseline.load, lambda path: read_settings(path, Settings)]


def care_nested(depth, text=""):
    inner = json.dumps(text)
    for level in range(depth - 1):
        inner = f"[{inner},[]]" if level % 2 else f"{{{json.dumps(text)}:{inner}}}"
    return f'{{"kind":"care","format":1,"later":{inner}}}'


class Open(Settings, frozen=True):
    a: Any = None


@settings(max_examples=25)
@given(st.text('[]{}"\\a'))
def test_nesting_is_counted_exactly_whatever_the_texts_hold(text):
    assert CARE.decode(care_nested(MAX_NESTING, text).encode()) == Care()
    with pytest.raises(InputError, match=TOO_DEEP):
        CARE.decode(care_nested(MAX_NESTING + 1, text).encode())


@pytest.mark.parametrize("opening", [b"[", b'{"a":'])
def test_json_that_never_closes(opening):
    with pytest.raises(InputError, match=TOO_DEEP):
        CARE.decode(opening * (MAX_DOCUMENT_BYTES // len(opening)))


@pytest.mark.parametrize(
    ("start", "repeated", "end"),
    [
        ("a = ", "[", ""),
        ("a = ", "{a = ", ""),
        ("", "a.", "a = 1"),
        ("a = {", "a . ", "a = 1}"),
        ("[", '"\\".".', "a]"),
        ("[[", "'a'\t.", "a]]"),
    ],
)
def test_toml_that_is_deep_up_to_the_size_limit_is_refused_in_a_thread(
    tmp_path, start, repeated, end
):
    middle = repeated * ((MAX_DOCUMENT_BYTES - 50) // len(repeated))
    (tmp_path / "a.toml").write_text(f"format = 1\n{start}{middle}{end}\n")
    with ThreadPoolExecutor() as pool, pytest.raises(InputError, match=r"a\.toml: nested too deep"):
        pool.submit(read_settings, tmp_path / "a.toml", Open).result()


def test_a_dotted_key_has_up_to_32_parts(tmp_path):
    (tmp_path / "a.toml").write_text(f"format = 1\n{'a.' * 31}a = 1")
    assert "a" in read_settings(tmp_path / "a.toml", Open).a
    (tmp_path / "a.toml").write_text(f"format = 1\n{'a.' * 32}a = 1")
    with pytest.raises(InputError, match="over 32 parts"):
        read_settings(tmp_path / "a.toml", Open)


def test_other_dots_and_brackets_in_toml_do_not_nest(tmp_path):
    (tmp_path / "a.toml").write_text(
        f"format = 1 # {'.' * 99}\na = ['{'[.' * 99}', {'1.5, ' * 99}]"
    )
    assert read_settings(tmp_path / "a.toml", Open).a == ["[." * 99, *[1.5] * 99]


def test_a_number_of_thousands_of_digits(tmp_path):
    (tmp_path / "a.toml").write_text("format = " + "9" * 5000)
    with pytest.raises(InputError, match="thousands of digits"):
        read_settings(tmp_path / "a.toml", Settings)


@pytest.mark.parametrize("read", READERS)
def test_a_huge_file_is_refused_unread(tmp_path, read):
    with (tmp_path / "a").open("wb") as file:
        file.truncate(1 << 30)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="too large: over 4 MB"):
            read(tmp_path / "a")
        assert tracemalloc.get_traced_memory()[1] < MAX_DOCUMENT_BYTES
    finally:
        tracemalloc.stop()


def layer(*sizes, **more):
    shape = Shape(*sizes, **more)
    zeros = (0,) * shape.outputs
    return Layer(shape, bytes(shape.outputs * shape.patch), zeros, zeros)


@pytest.mark.parametrize(
    ("trunk", "cause"),
    [
        ([layer(1, 256), layer(256, 8, pool_bands=128)], "32,768 values a step"),
        ([layer(1, 64), layer(64, 256, 32, pool_bands=128), layer(256, 8)], "multiplications"),
        ([layer(128, 8), *[layer(8, 8)] * 32], "up to 32 layers"),
    ],
)
def test_a_small_model_cannot_ask_for_much_memory_or_time(trunk, cause):
    tones = (layer(1, 4, stride=2),)
    with pytest.raises(ValueError, match=cause):
        replace(default_model().networks.sounds, tones=tones, bursts=(), trunk=tuple(trunk))


def test_a_baseline_cannot_hold_many_minutes_for_a_network_to_hear():
    content = BASELINE.read(Path(__file__).parents[1] / "formats/v1/baseline.json")
    minute = StoredFeatures(bytes(1500 * 64), bytes(1500 * 60), bytes(32))
    with pytest.raises(ValueError, match="up to 120 s, got 180"):
        replace(content, samples=(FeatureSample((minute,), SoundOdds("a", 0, 0)),) * 3)


def test_a_wav_file_of_endless_chunks(tmp_path):
    chunks = (b"JUNK" + struct.pack("<I", 0)) * 2000
    (tmp_path / "a.wav").write_bytes(b"RIFF\0\0\0\0WAVE" + chunks)
    with pytest.raises(InputError, match="no sound in its first 1,000 chunks"):
        analyze(tmp_path / "a.wav")
