"""EDF, EDF+ and BDF."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lungwatch.errors import InputError, printable
from lungwatch.files.flow_logs.signals import Samples, Signal, Source, check_count

_EDF, _BDF = b"0       ", b"\xffBIOSEMI"


def is_edf(opening: bytes) -> bool:
    return opening.startswith((_EDF, _BDF)) and opening[184:192].strip().isdigit()


def open_edf(path: Path, opening: bytes) -> Source:
    import edfio

    with _reading() as complaints:
        edf = (edfio.read_edf if opening.startswith(_EDF) else edfio.read_bdf)(
            path, header_encoding="latin-1"
        )
        if edf.reserved.endswith("+D") and not edf.is_continuous:
            raise InputError("it is EDF+D, with gaps; split it into continuous recordings")
        is_cut = any("record" in str(each.message) for each in complaints)
        notes = ("it was cut short or never closed; its whole records were read",) * is_cut
        return Source(
            [
                Signal(
                    x.label, x.physical_dimension or x.label, partial(_load, x, edf.duration, notes)
                )
                for x in edf.signals
            ]
        )


def _load(signal: Any, duration_s: float, notes: tuple[str, ...]) -> Samples:
    with _reading() as complaints:
        check_count(round(duration_s * signal.sampling_frequency))
        # Without this, a range that is no number gives the raw counts.
        float(signal.physical_min + signal.physical_max + signal.digital_min + signal.digital_max)
        values = np.asarray(signal.data, np.float64)
        if complaints:
            raise InputError(f"the range of '{printable(signal.label)}' is missing from its header")
        return Samples(values, rate_hz=signal.sampling_frequency, notes=notes)


@contextmanager
def _reading() -> Iterator[list[warnings.WarningMessage]]:
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        try:
            yield complaints
        except InputError:
            raise
        except (ArithmeticError, LookupError, ValueError, UnboundLocalError):
            raise InputError(
                "damaged EDF: its header is cut short, or a number in it is not one"
            ) from None
