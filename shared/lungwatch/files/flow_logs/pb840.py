"""A Puritan Bennett 840's log: flow and pressure at 50 Hz, with marks that number its breaths."""

import re
from functools import partial
from itertools import pairwise

import numpy as np

from lungwatch.files.flow_logs.signals import Samples, Signal, SignalFile, check_sample_count

RATE_HZ = 50
_TIMESTAMP = r"\d{4}-\d\d-\d\d[- ]\d\d[-:]\d\d[-:]\d\d\.\d+"
_OPENING = re.compile(rf"^BS, *S:\d|\A\s*{_TIMESTAMP}\n.*\n-?[\d.]+, -?[\d.]+$", re.MULTILINE)
_RESAVED = re.compile(r"^BS([;\t]) *S:\d", re.MULTILINE)  # by a spreadsheet
_BREATH = re.compile(r"^BS, *S:(\d{1,9})", re.MULTILINE)
_NUMBER = r"(-?\d{1,4}(?:\.\d+)?)"
# Each line that should be a sample. The numbers of a broken one are empty.
_ROW = re.compile(
    rf"^(?: *{_NUMBER}, *{_NUMBER}[, ]*|(?!(?:BS,.*|BE[^\w\n]*|{_TIMESTAMP}[, ]*|[, ]*)$).+)$",
    re.MULTILINE,
)
_MAX_STRAY_SHARE = 0.01  # of the rows. Fewer broken ones may be scraps of marks, and take no time
_BREATH_NUMBERS = 1 << 16  # then they start again
_CHUNK_CHARACTERS = 1 << 18


def is_pb840(data: bytes) -> bool:
    opening = _as_text(data[: 1 << 17])
    return bool(_OPENING.search(opening))


def open_pb840(data: bytes) -> SignalFile:
    text = _as_text(data)
    return SignalFile(
        [
            Signal("flow", "L/min", partial(_load, text, 0), is_inspiration_positive=True),
            Signal("pressure", "cmH2O", partial(_load, text, 1), is_inspiration_positive=True),
        ]
    )


def _as_text(data: bytes) -> str:
    """The log is ASCII from a serial line, whose noise leaves NULs and any other byte."""
    plain = data.replace(b"\0", b"").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    text = plain.replace(b'"', b"").decode("utf-8-sig", "replace")
    if resaved := _RESAVED.search(text, 0, 1 << 17):
        text = text.replace(",", ".").replace(resaved[1], ",")
    return text


def _load(text: str, column: int) -> Samples:
    """The marks are used only to find where breaths are missing from the log."""
    marks = [(each.start(), int(each[1])) for each in _BREATH.finditer(text)]
    jumps = {at for (_, a), (at, b) in pairwise(marks) if (b - a) % _BREATH_NUMBERS > 1}
    chunks = {text.find("\n", at) + 1 for at in range(0, len(text), _CHUNK_CHARACTERS)}
    parts, cuts = [], []
    count = 0
    for start, end in pairwise(sorted({0, *jumps, *chunks, len(text)})):
        chunk = text[start:end].strip("\n")
        rows = _ROW.findall(chunk)
        if start in jumps:
            cuts.append(count)
        parts.append(np.array([float(row[column] or "nan") for row in rows]))
        count += len(rows)
        check_sample_count(count)
    values, notes = np.concatenate(parts), []
    if broken := int(np.isnan(values).sum()):
        notes.append(f"{broken} broken {'row' if broken == 1 else 'rows'} left out")
    if 0 < broken <= _MAX_STRAY_SHARE * count:
        lost = np.flatnonzero(np.isnan(values))
        values, cuts = np.delete(values, lost), (cuts - np.searchsorted(lost, cuts)).tolist()
    if cuts:
        notes.append(f"breaths are missing in {len(cuts)} place(s); times leave them out")
    return Samples(values, rate_hz=RATE_HZ, cuts=tuple(cuts), notes=tuple(notes))
