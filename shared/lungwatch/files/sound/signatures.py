"""Knowing sound by its first bytes, which needs no decoder."""

import re

from lungwatch.files.sound.view import FileView

HEAD_BYTES = 4096
ID3_TAG = re.compile(rb"ID3[\x02-\x04]\x00[\x00-\xf0][\x00-\x7f]{4}")
# The start of a frame of MP3, MP2 or raw AAC. Layer I is left out: UTF-16 text starts like it.
MPEG_SYNC = re.compile(rb"\xff[\xe2\xe3\xf0-\xf5\xf8-\xfd]")
ASF_START = re.compile(rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11")  # ASF holds WMA

_ID3_HEADER_BYTES = 10
_MOST_ID3_TAGS = 8  # in a row
_SIGNATURES = (
    rb"(?:RIFF|RIFX|RF64|BW64)....(?:WAVE|AVI )",
    rb"riff\x2e\x91\xcf\x11",  # Wave64
    rb"FORM....AIF[FC]",
    rb"caff\x00\x01",
    rb"fLaC[\x00\x80]",
    rb"OggS\x00",
    # MP4 and its kin, but for the brands of still pictures.
    rb"\x00...ftyp(?!hei|hev|mif|msf|avi[fs]|crx )",
    rb"\x00...(?:moov|mdat|wide)",  # early QuickTime
    rb"\x1a\x45\xdf\xa3",  # Matroska and WebM
    ASF_START.pattern,
    rb"#!AMR",
    rb"\.snd\x00",
    rb"wvpk",
    rb"\x0b\x77",  # AC-3
    rb"(?:....)?G\x40[\x00\x11].{185}(?:....)?G",  # MPEG-TS, from a camcorder
    rb"(?:[\xd0-\xdf].{32}){60}",  # raw GSM
    ID3_TAG.pattern,
    MPEG_SYNC.pattern,
)
_SIGNATURE = re.compile(b"|".join(_SIGNATURES), re.DOTALL)


def starts_as_sound(head: bytes) -> bool:
    """Or as a video, which may hold sound."""
    return bool(_SIGNATURE.match(head))


def after_id3_tags(file: FileView, start: int = 0) -> int:
    for _ in range(_MOST_ID3_TAGS):
        header = file.bytes_at(start, _ID3_HEADER_BYTES)
        if not ID3_TAG.match(header):
            break
        size = 0
        for byte in header[6:]:  # seven bits in each
            size = size << 7 | byte
        start += _ID3_HEADER_BYTES + size
    return min(start, file.size)
