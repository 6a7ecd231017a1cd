"""What the ADC bridge and its host send each other. docs/integrating.md gives the bytes."""

import struct
from binascii import crc32

VERSION = 1
FRAMES_PER_S = 50
SEQUENCE_MODULUS = 1 << 16

# Every version keeps the request, the envelope, the size cap and the CRC, so that a reader can
# tell a newer frame from garbage.
_REQUEST_START = b"#LW"  # a comment, should it reach MicroPython's prompt
_REQUEST_BYTES = 12
_MAGIC = b"\xa5LW\x5a"
_ENVELOPE = "<4sBH"
_ENVELOPE_BYTES = struct.calcsize(_ENVELOPE)
_MAX_BODY_BYTES = 2048
_CRC_BYTES = 4

_FIELDS = "<BIHHH"
_FIELDS_BYTES = struct.calcsize(_FIELDS)
_FLOW_CLIPPED = 1


class VersionError(ValueError):
    """An intact frame of a version that this code cannot read."""


class Frame:
    """20 ms of both signals, as little-endian uint16 in which 65536 is the ADC's reference."""

    def __init__(
        self,
        tag: int,
        run: int,
        sequence: int,
        sound: bytes,
        flow: bytes,
        is_flow_clipped: bool = False,
    ) -> None:
        self.tag = tag  # of the request that it answers
        self.run = run  # changes whenever sampling begins anew
        self.sequence = sequence  # counted from 0 in each run, lost frames too
        self.sound, self.flow = sound, flow
        self.is_flow_clipped = is_flow_clipped


def encode(frame: Frame) -> bytes:
    # MicroPython's struct would wrap a value that is out of range, silently.
    _check_range("tag", frame.tag, 1 << 32)
    _check_range("run", frame.run, 1 << 16)
    _check_range("sequence", frame.sequence, SEQUENCE_MODULUS)
    body_bytes = _FIELDS_BYTES + len(frame.sound) + len(frame.flow)
    _check_range("body size", body_bytes, _MAX_BODY_BYTES + 1)
    if len(frame.sound) % 2 or len(frame.flow) % 2:
        raise ValueError("expected samples of two bytes")
    flags = _FLOW_CLIPPED if frame.is_flow_clipped else 0
    fields = struct.pack(
        _FIELDS, flags, frame.tag, frame.run, frame.sequence, len(frame.sound) // 2
    )
    envelope = struct.pack(_ENVELOPE, _MAGIC, VERSION, body_bytes)
    checked = b"".join((envelope, fields, frame.sound, frame.flow))
    return checked + struct.pack("<I", crc32(checked))


class Decoder:
    """Finds the intact frames in a stream, however it is cut up and whatever lies between."""

    def __init__(self) -> None:
        self._pending = b""

    def feed(self, data: bytes) -> list[Frame]:
        """The frames that `data` completes. A VersionError drops those before its frame."""
        self._pending += data
        frames = []
        while (checked := self._take_checked()) is not None:
            version = checked[len(_MAGIC)]
            if version != VERSION:
                raise VersionError(f"expected frames of version {VERSION}, got version {version}")
            if frame := _parse_body(checked[_ENVELOPE_BYTES:]):
                frames.append(frame)
        return frames

    def _take_checked(self) -> bytes | None:
        """The next envelope and body whose CRC holds."""
        pending = self._pending
        start = pending.find(_MAGIC)
        while 0 <= start <= len(pending) - _ENVELOPE_BYTES:
            body_bytes = struct.unpack_from(_ENVELOPE, pending, start)[2]
            if body_bytes <= _MAX_BODY_BYTES:
                end = start + _ENVELOPE_BYTES + body_bytes
                if end + _CRC_BYTES > len(pending):
                    break
                checked = pending[start:end]
                if crc32(checked) == struct.unpack_from("<I", pending, end)[0]:
                    self._pending = pending[end + _CRC_BYTES :]
                    return checked
            # A whole frame may begin inside one that was cut short.
            start = pending.find(_MAGIC, start + 1)
        self._pending = pending[start:] if start >= 0 else pending[1 - len(_MAGIC) :]
        return None


def encode_request(tag: int) -> bytes:
    """Asks for frames that carry `tag`."""
    _check_range("tag", tag, 1 << 32)
    return _REQUEST_START + f"{tag:08x}\n".encode()


def decode_request(received: bytes) -> int | None:
    """The tag of the request with which `received` ends, if it ends with one."""
    line = received[-_REQUEST_BYTES:]
    if len(line) < _REQUEST_BYTES or not line.startswith(_REQUEST_START) or line[-1:] != b"\n":
        return None
    digits = line[len(_REQUEST_START) : -1]
    if not all(chr(digit) in "0123456789abcdef" for digit in digits):
        return None
    return int(digits.decode(), 16)


def _parse_body(body: bytes) -> Frame | None:
    if len(body) < _FIELDS_BYTES:
        return None
    flags, tag, run, sequence, sound_count = struct.unpack_from(_FIELDS, body)
    flow_start = _FIELDS_BYTES + 2 * sound_count
    if flow_start > len(body) or (len(body) - flow_start) % 2:
        return None
    sound, flow = body[_FIELDS_BYTES:flow_start], body[flow_start:]
    return Frame(tag, run, sequence, sound, flow, bool(flags & _FLOW_CLIPPED))


def _check_range(name: str, value: int, limit: int) -> None:
    if not 0 <= value < limit:
        raise ValueError(f"expected a {name} of 0 to {limit - 1}, got {value}")
