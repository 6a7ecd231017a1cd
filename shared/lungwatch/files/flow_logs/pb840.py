"""A Puritan Bennett 840's log: flow and pressure at 50 Hz, with marks that number its breaths."""

import re
from functools import partial
from itertools import pairwise

import numpy as np

from lungwatch.files.flow_logs.cells import Rows
from lungwatch.files.flow_logs.signals import Samples, Signal, Source, check_count

RATE_HZ = 50
_STAMP = r"\d{4}-\d\d-\d\d[- ]\d\d[-:]\d\d[-:]\d\d\.\d+"
_OPENING = re.compile(rf"^BS, ?S:\d|\A\s*{_STAMP}\n.*\n-?[\d.]+, -?[\d.]+$", re.MULTILINE)
_BREATH = re.compile(r"^BS, ?S:(\d{1,9})", re.MULTILINE)
_ROW = re.compile(r"^ *-?\d{1,4}(?:\.\d+)?, *-?\d{1,4}(?:\.\d+)?,? *$", re.MULTILINE)
_NO_SAMPLE = re.compile(rf"^(?:BS,.*|BE\W*|{_STAMP} *| *)$", re.MULTILINE)
_NUMBERS = 1 << 16  # then they start again
_CHUNK = 1 << 18


def is_pb840(data: bytes) -> bool:
    opening = _as_text(data[: 1 << 17])
    return bool(_OPENING.search(opening))


def open_pb840(data: bytes) -> Source:
    text = _as_text(data)
    names = ("flow", "L/min"), ("pressure", "cmH2O")
    return Source([Signal(*each, partial(_load, text, at), True) for at, each in enumerate(names)])


def _as_text(data: bytes) -> str:
    """Its serial line leaves NUL bytes and broken rows."""
    plain = data.replace(b"\0", b"").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return plain.decode("utf-8-sig", "replace")


def _load(text: str, column: int) -> Samples:
    """The marks only show where breaths are missing from the log. They place none."""
    marks = [(each.start(), int(each[1])) for each in _BREATH.finditer(text)]
    jumps = {at for (_, a), (at, b) in pairwise(marks) if (b - a) % _NUMBERS > 1}
    chunks = {text.find("\n", at) + 1 for at in range(0, len(text), _CHUNK)}
    parts, cuts, count, broken = [], [], 0, 0
    for start, end in pairwise(sorted({0, *jumps, *chunks, len(text)})):
        chunk = text[start:end].strip("\n")
        rows = _ROW.findall(chunk)
        broken += chunk.count("\n") + 1 - len(rows) - len(_NO_SAMPLE.findall(chunk))
        cuts += [count] * (start in jumps)
        plain = "\n".join(rows)
        parts.append(Rows(plain, 0, len(plain), ",", 2).read(column))
        check_count(count := count + len(rows))
    notes = (f"{broken} broken row{'s' * (broken > 1)} left out",) * (broken > 0)
    notes += (f"breaths are missing in {len(cuts)} place(s); times leave them out",) * bool(cuts)
    return Samples(np.concatenate(parts), None, RATE_HZ, tuple(cuts), notes=notes)
