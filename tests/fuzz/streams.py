"""Binary input: the ADC bridge's frames, the header of a WAV file, and coded sound."""

import io
import struct
from binascii import crc32
from contextlib import suppress

import numpy as np
import soundfile

from lungwatch.files.sound.reader import read_recording
from lungwatch_micro import frames as codec
from tests.fuzz.mutation import mutated_fields
from tests.fuzz.targets import Target
from tests.sound_files import coded

_SIZES = [0, 1, 2, 3, 8, 11, 33, 255, 2048, 2049, 65535, 1999, 49999, 384000]
_SIZES += [2_000_000_000, (1 << 31) - 1, (1 << 32) - 1]
_FIELDS = [each.to_bytes(2 if each < 1 << 16 else 4, "little") for each in _SIZES]
_FIELDS += [bytes(4), b"data", b"fmt ", b"RF64"]


def _decoded(data, piece_bytes):
    decoder, found = codec.Decoder(), []
    for at in range(0, len(data), piece_bytes):
        found += decoder.feed(data[at : at + piece_bytes])
    return [codec.encode(each) for each in found]


def frames(_):
    def run(data):
        codec.decode_request(data)
        with suppress(codec.VersionError):
            assert _decoded(data, 7) == _decoded(data, len(data) + 1)

    def mutate(data, random):
        """The first frame gets its CRC back, or nothing behind that check would be reached."""
        data = mutated_fields(data, random, 20, 1, _FIELDS)
        end = 7 + int.from_bytes(data[5:7], "little")
        first = data[:end].ljust(end, b"\0") if end < 4096 else data[:7]
        return first + struct.pack("<I", crc32(first)) + data[end + 4 :][:4096]

    stream = b"".join(codec.encode(codec.Frame(1, 2, n, bytes(40), bytes(4))) for n in range(3))
    return Target([stream, codec.encode_request(7)], run, mutate)


def wav(scratch):
    def saved(container, subtype):
        noise = np.random.default_rng(0).uniform(-0.5, 0.5, (1000, 2))
        soundfile.write(file := io.BytesIO(), noise, 8000, subtype, format=container)
        return file.getvalue()

    def run(data):
        (scratch / "a.wav").write_bytes(data)
        read_recording(scratch / "a.wav")

    seeds = [saved("WAV", "PCM_16"), saved("WAVEX", "FLOAT"), saved("RF64", "PCM_24")]
    return Target(seeds, run, lambda data, random: mutated_fields(data, random, 110, 2, _FIELDS))


def sound(scratch):
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, 2000)
    forms = "ipod:aac ipod:alac adts:aac webm:libopus ogg:libopus mp3:libmp3lame asf:wmav2"
    forms += " caf:adpcm_ima_qt wav:adpcm_ms flac:flac aiff:pcm_s16be w64:pcm_s16le caf:pcm_s16le"
    seeds = [coded(noise, *each.split(":")) for each in forms.split()]
    fields = _FIELDS + [each[::-1] for each in _FIELDS] + [b"OggS\0\2", b"ID3\3\0\0", b"LIST"]

    def run(data):
        (scratch / "a").write_bytes(data)
        read_recording(scratch / "a")

    def mutate(data, random):
        """An MP4 file has its tables at the end."""
        at = random.choice([0, max(len(data) - 700, 0), random.randrange(len(data) + 1)])
        return data[:at] + mutated_fields(data[at:], random, 700, 1, fields)

    return Target(seeds, run, mutate)
