"""The .wmedf files of Löwenstein's prisma machines: EDF in which a sample has one byte or two.

A signal's reserved field says which, as #1 or #2. One byte is signed if its range is.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from lungwatch.errors import InputError
from lungwatch.files.flow_logs.edf_records import Header, read_header
from lungwatch.files.flow_logs.signals import Samples, Signal, SignalFile, check_sample_count

_MAGIC = b"1       "
_SAMPLE_BYTES = {"#1": 1, "#2": 2}
_PATIENT_FLOW = "RespFlow"  # FlowFull is beside it


def is_wmedf(path: Path, opening: bytes) -> bool:
    if not opening[184:192].strip().isdigit() or b"\n" in opening:
        return False
    return opening.startswith(_MAGIC) or path.suffix.lower() == ".wmedf"


def open_wmedf(path: Path) -> SignalFile:
    with _header_errors():
        header = read_header(path)
    names = zip(header.fields["label"], header.fields["unit"], strict=True)
    return SignalFile(
        [
            Signal(label, unit or label, partial(_load, header, at), label == _PATIENT_FLOW)
            for at, (label, unit) in enumerate(names)
        ]
    )


def _load(header: Header, signal: int) -> Samples:
    with _header_errors():
        sizes = [_SAMPLE_BYTES[each] for each in header.fields["reserved"]]
        low, high, digital_low, digital_high, per_record = (
            float(header.fields[name][signal])
            for name in ("physical_min", "physical_max", "digital_min", "digital_max", "samples")
        )
        data = header.bytes_of(signal, sizes)
        check_sample_count(data.size // sizes[signal])
        is_signed = digital_low < 0 or (sizes[signal] == 2 and digital_high < 1 << 15)
        counts = np.frombuffer(data.tobytes(), f"<{'i' if is_signed else 'u'}{sizes[signal]}")
        values = low + (counts - digital_low) * ((high - low) / (digital_high - digital_low))
        return Samples(values, rate_hz=per_record / header.record_s)


@contextmanager
def _header_errors() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ArithmeticError, LookupError, ValueError):
        raise InputError(
            "a Löwenstein .wmedf file whose header is damaged, or of a kind that is not known"
        ) from None
