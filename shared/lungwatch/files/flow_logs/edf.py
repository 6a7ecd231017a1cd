"""EDF, EDF+ and BDF."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lungwatch.errors import InputError, printable
from lungwatch.files.flow_logs.signals import Samples, Signal, SignalFile, check_sample_count

_EDF_MAGIC, _BDF_MAGIC = b"0       ", b"\xffBIOSEMI"


def is_edf(opening: bytes) -> bool:
    return opening.startswith((_EDF_MAGIC, _BDF_MAGIC)) and opening[184:192].strip().isdigit()


def open_edf(path: Path, opening: bytes) -> SignalFile:
    import edfio

    read = edfio.read_edf if opening.startswith(_EDF_MAGIC) else edfio.read_bdf
    with _edfio_errors() as warned:
        edf = read(path, header_encoding="latin-1")
        if edf.reserved.endswith("+D") and not edf.is_continuous:
            raise InputError("it is EDF+D, with gaps; split it into continuous recordings")
        notes: tuple[str, ...] = ()
        if any("record" in str(each.message) for each in warned):
            notes = ("it was cut short or never closed; its whole records were read",)
        return SignalFile(
            [
                Signal(
                    x.label, x.physical_dimension or x.label, partial(_load, x, edf.duration, notes)
                )
                for x in edf.signals
            ]
        )


def _load(signal: Any, duration_s: float, notes: tuple[str, ...]) -> Samples:
    with _edfio_errors() as warned:
        check_sample_count(round(duration_s * signal.sampling_frequency))
        # Raises if a range is not a number. edfio would silently give the raw counts.
        float(signal.physical_min + signal.physical_max + signal.digital_min + signal.digital_max)
        values = np.asarray(signal.data, np.float64)
        if warned:
            raise InputError(f"the range of '{printable(signal.label)}' is missing from its header")
        return Samples(values, rate_hz=signal.sampling_frequency, notes=notes)


@contextmanager
def _edfio_errors() -> Iterator[list[warnings.WarningMessage]]:
    """Turns edfio's errors into a refusal, and collects its warnings."""
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        try:
            yield warned
        except InputError:
            raise
        except (ArithmeticError, LookupError, ValueError, UnboundLocalError):
            raise InputError(
                "damaged EDF: its header is cut short, or a number in it is not one"
            ) from None
