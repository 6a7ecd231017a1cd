"""The data records of an EDF file as bytes, for what edfio does not give."""

from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

_BLOCK = 256  # bytes of the header, and as many again for each signal
_FIELD_BYTES = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "prefiltering": 80,
    "samples": 8,
    "reserved": 32,
}


@dataclass(frozen=True)
class Header:
    """Reading one raises ValueError if it is damaged."""

    path: Path
    record_s: float
    fields: dict[str, list[str]]  # each has a text for each signal

    def bytes_of(self, signal: int, sample_bytes: list[int]) -> NDArray[np.uint8]:
        """A row for each whole record. `sample_bytes` has each signal's bytes to a sample."""
        sizes = [
            int(n) * size for n, size in zip(self.fields["samples"], sample_bytes, strict=True)
        ]
        if min(sizes) < 0:
            raise ValueError("a negative number of samples")
        edges, start = [0, *accumulate(sizes)], _BLOCK * (len(sizes) + 1)
        count = (self.path.stat().st_size - start) // edges[-1]
        if count <= 0:
            return np.empty((0, sizes[signal]), np.uint8)
        records = np.memmap(self.path, np.uint8, "r", start, (count, edges[-1]))
        return records[:, edges[signal] : edges[signal + 1]]


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        opening = file.read(_BLOCK)
        count = int(opening[252:256])
        text = file.read(_BLOCK * max(count, 0)).decode("latin-1")
    if len(text) != _BLOCK * count:
        raise ValueError("the header is cut short")
    fields, start = {}, 0
    for name, size in _FIELD_BYTES.items():
        starts = range(start, start + size * count, size)
        fields[name] = [text[at : at + size].strip(" \0") for at in starts]
        start += size * count
    return Header(path, float(opening[244:252]), fields)
