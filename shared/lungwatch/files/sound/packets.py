"""One track of a container, opened and decoded by FFmpeg so that no loss goes unseen."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import av
from av.stream import Discard

from lungwatch import limits
from lungwatch.errors import InputError
from lungwatch.files.sound.mp4 import is_mp4
from lungwatch.files.sound.source import damaged_at, length_note, unread_note
from lungwatch.files.sound.view import FileView

LOSSLESS_DECODERS = (
    *("alac", "flac", "wavpack", "wmalossless"),
    *sorted(name for name in av.codecs_available if name.startswith("pcm_")),
)
_LOSSY_DECODERS = (
    *("aac", "aac_latm", "ac3", "eac3", "mp2", "mp2float", "mp3", "mp3float", "opus", "vorbis"),
    *("wmapro", "wmav1", "wmav2", "adpcm_ima_qt", "adpcm_ima_wav", "adpcm_ms"),
    *("adpcm_yamaha", "g722", "g726"),
    *("amrnb", "amrwb", "gsm", "gsm_ms"),
)
_DECODERS = LOSSLESS_DECODERS + _LOSSY_DECODERS
# None of these is a playlist, and with no protocol allowed, no other file or address can be opened.
_FORMATS = "aac,ac3,aiff,amr,asf,au,avi,caf,eac3,flac,gsm,matroska,mp3,mpegts,ogg,w64,wav,wv"
_OPTIONS = {
    "protocol_whitelist": "none",
    # FFmpeg would decode a video's first pictures, to learn about them.
    "codec_whitelist": ",".join(_DECODERS),
    "max_streams": str(limits.MAX_TRACKS),
}
# A recorder that was paused or too busy leaves a jump in the times of these. In Ogg it is damage.
_TIMED_FORMATS = ("matroska", "mov", "asf", "avi", "mpegts", "ogg")
_SHORTEST_GAP_S = 0.25  # above the jitter of times, and long enough to be analysed as a dropout
_SLACK_S, _CLOCK_ERROR = 0.5, 0.001  # a coder pads both ends, and a video has its own clock
_MPEG_TAGS = (b"TAG", b"APETAGEX", b"LYRICSBEGIN", b"ID3")
_ID3V1_BYTES = 128
# A cut spoils the packets next to it, and the decoder then needs a moment to start.
_SPOILT_PACKETS, _SPOILT_BYTES, _STARTING_S = 3, 4096, 0.2
# How much of a file may follow its last packet, as an index.
_INDEX_SHARES = {"matroska": 0.02, "asf": 0.05, "mov": 0.25}
_OGG_HEADER_BYTES = 27  # the last of them counts the segment sizes that follow
_MAX_OGG_PAGE_BYTES = _OGG_HEADER_BYTES + 255 + 255 * 255


@dataclass(frozen=True)
class Track:
    file: FileView
    container: "av.container.InputContainer"
    stream: av.AudioStream

    @property
    def format_name(self) -> str:
        return self.container.format.name.partition(",")[0]

    def packets(self) -> Iterator["av.Packet[Any]"]:
        """The last is empty, and makes the decoder give up what it holds."""
        try:
            yield from self.container.demux(self.stream)
        except IndexError:  # PyAV's answer to a track that first appears in the middle
            raise InputError("its tracks change part of the way through") from None


@contextmanager
def opened_track(file: FileView, **options: str) -> Iterator[Track]:
    """The first sound track that can be decoded. Raises FFmpegError as well as InputError."""
    options |= _OPTIONS | {"format_whitelist": "mov" if is_mp4(file) else _FORMATS}
    with av.open(
        file.part(), "r", container_options=options, metadata_errors="replace"
    ) as container:
        streams = container.streams.audio
        if not streams:
            raise InputError("it has no sound track")
        known = [each for each in streams if each.codec_context]
        readable = [each for each in known if each.codec_context.name in _DECODERS]
        if not readable:
            coding = f", {known[0].codec_context.codec.long_name}," if known else ""
            raise InputError(f"its coding{coding} is not read; record as WAV, FLAC or M4A")
        for each in container.streams:
            if each is not readable[0]:
                each.discard = Discard.all
        if container.format.name == "caf" and readable[0].codec_context.name == "alac":
            # Its last packet is already short, and FFmpeg would trim it again.
            readable[0].codec_context.options = {"flags2": "+skip_manual"}
        yield Track(file, container, readable[0])


@dataclass
class Survey:
    """What a track's packets add up to, before any is decoded."""

    duration_s: float = 0
    size_bytes: int = 0
    packets: int = 0
    last_byte: int = 0


def survey(track: Track, most_s: float, most_packets: int) -> Survey:
    """It stops at either limit."""
    found, tick_s = Survey(), float(track.stream.time_base or 0)
    is_timed, first_time, ticks = track.format_name in _TIMED_FORMATS, None, 0
    for packet in track.packets():
        found.packets += 1
        found.size_bytes += packet.size
        found.last_byte = max(found.last_byte, (packet.pos or 0) + packet.size)
        # Where there are times, durations are rounded, and the last may be nonsense.
        if is_timed and packet.pts is not None:
            first_time = packet.pts if first_time is None else first_time
            ticks = max(ticks, packet.pts - first_time)
        elif not is_timed:
            ticks += packet.duration or 0
        found.duration_s = ticks * tick_s
        if found.duration_s > most_s or found.packets > most_packets:
            break
    return found


def decoded(
    track: Track, start_s: float, add_note: Callable[[str], None]
) -> Iterator[av.AudioFrame | float]:
    """Its frames, and the seconds of each gap between them.

    Damage inside the sound is refused, since what is decoded beside it can sound like crackles.
    """
    format_name = track.format_name
    at_s, next_time_s, next_byte = 0.0, None, None
    spoilt: list[int] = []  # the sizes of the packets that failed, since the last good one
    for packet in track.packets():
        if format_name == "mp3" and packet.size and bytes(packet).startswith(_MPEG_TAGS):
            continue
        if format_name == "aac" and packet.pos is not None:
            if next_byte is not None and packet.pos > next_byte + _ID3V1_BYTES:
                spoilt.append(packet.pos - next_byte)
            next_byte = packet.pos + packet.size
        frames = _frames_of(packet, format_name)
        if frames is None:
            spoilt.append(packet.size)
            continue
        if not frames:
            continue
        if spoilt and packet.size:
            if at_s > _STARTING_S or _is_more_than_a_cut(spoilt):
                raise damaged_at(start_s + at_s)
            spoilt.clear()
        time_s = frames[0].time if format_name in _TIMED_FORMATS and packet.size else None
        if time_s is not None and next_time_s is not None:
            gap_s = time_s - next_time_s
            if gap_s > _SHORTEST_GAP_S:
                if format_name == "ogg":
                    raise damaged_at(start_s + at_s)
                at_s += gap_s
                yield gap_s
        duration_s = sum(each.samples / each.sample_rate for each in frames)
        at_s += duration_s
        next_time_s = None if time_s is None else time_s + duration_s
        yield from frames
    if spoilt and not at_s:
        raise damaged_at(start_s)
    if _is_more_than_a_cut(spoilt):
        add_note(unread_note(sum(spoilt)))


def _frames_of(packet: "av.Packet[Any]", format_name: str) -> list[av.AudioFrame] | None:
    """None if it is damaged."""
    # The MP3 decoder would skip a run of zeros without a word.
    if format_name == "mp3" and packet.size and bytes(packet)[0] != 0xFF:
        return None
    try:
        return list(packet.decode())
    except av.FFmpegError:
        # FFmpeg cannot decode the frames with which AMR marks a silence.
        return [] if packet.stream.codec_context.name.startswith("amr") else None


def _is_more_than_a_cut(spoilt: list[int]) -> bool:
    return len(spoilt) > _SPOILT_PACKETS or sum(spoilt) > _SPOILT_BYTES


def loss_note(track: Track, found: Survey, held_s: float) -> str | None:
    """If the `held_s` that were decoded are less than the file seems to have had."""
    enough_s = held_s * (1 + _CLOCK_ERROR) + _SLACK_S
    if (stated_s := _stated_s(track)) > enough_s:
        return length_note(stated_s, held_s)
    # Raw AAC has no times, so its packets are all counted at the rate of the first.
    if found.duration_s > enough_s and track.format_name != "aac":
        return (
            f"the file spans {found.duration_s:.1f} s, of which {held_s:.1f} s are played and were "
            "used: it was trimmed, or parts are missing"
        )
    if track.format_name == "ogg" and _ends_inside_a_page(track.file):
        return f"the file was cut short; the {held_s:.1f} s that it holds were used"
    index_share = _INDEX_SHARES.get(track.format_name)
    if index_share and len(track.container.streams) == 1:
        unread = track.file.size - found.last_byte
        # A browser states no length, so this is the only sign that its later sound was lost.
        is_whole = held_s - _SLACK_S < stated_s and 3 * unread < track.file.size
        if unread > index_share * track.file.size + 2 * _SPOILT_BYTES and not is_whole:
            return unread_note(unread)
    return None


def _stated_s(track: Track) -> float:
    """0 if it states none. FFmpeg's guesses from the bit rate do not count."""
    container, stream, name = track.container, track.stream, track.format_name
    # An MP3 file starts late only if it has the frame that states its length.
    if name in ("mov", "ogg") or (name == "mp3" and stream.start_time):
        return float((stream.duration or 0) * (stream.time_base or 0))
    is_stated = name == "asf" or (name == "matroska" and stream.duration is None)
    if is_stated and len(container.streams) == 1:
        return ((container.duration or 0) - max(container.start_time or 0, 0)) / av.time_base
    return 0


def _ends_inside_a_page(file: FileView) -> bool:
    """A broken copy does. A recording that was never closed ends between two."""
    tail = file.bytes_at(max(file.size - _MAX_OGG_PAGE_BYTES, 0), _MAX_OGG_PAGE_BYTES)
    page = tail[max(tail.rfind(b"OggS"), 0) :]
    body = _OGG_HEADER_BYTES + sum(page[_OGG_HEADER_BYTES - 1 : _OGG_HEADER_BYTES])
    return len(page) < body + sum(page[_OGG_HEADER_BYTES:body])
