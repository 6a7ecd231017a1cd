"""EDF, EDF+ and BDF."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lungwatch.errors import InputError, printable
from lungwatch.files.flow_logs.edf_records import read_header
from lungwatch.files.flow_logs.signals import Samples, Signal, SignalFile, check_sample_count
from lungwatch.kernels.arrays import Floats

_EDF_MAGIC, _BDF_MAGIC = b"0       ", b"\xffBIOSEMI"
_RESMED_FLOW = "Flow.40ms"


def is_edf(opening: bytes) -> bool:
    return opening.startswith((_EDF_MAGIC, _BDF_MAGIC)) and opening[184:192].strip().isdigit()


def open_edf(path: Path, opening: bytes) -> SignalFile:
    import edfio

    read = edfio.read_edf if opening.startswith(_EDF_MAGIC) else edfio.read_bdf
    with _edfio_errors() as warned:
        edf = read(path, header_encoding="latin-1")
        onsets_s = None
        if edf.reserved.endswith("+D") and edf.num_data_records and not edf.is_continuous:
            onsets_s = _record_onsets_s(path, 2 if opening.startswith(_EDF_MAGIC) else 3)
        notes: tuple[str, ...] = ()
        if any("record" in str(each.message) for each in warned):
            notes = ("it was cut short or never closed; its whole records were read",)
        return SignalFile(
            [
                Signal(
                    x.label,
                    x.physical_dimension or x.label,
                    partial(_load, x, edf.duration, onsets_s, notes),
                    is_inspiration_positive=x.label == _RESMED_FLOW,
                )
                for x in edf.signals
            ]
        )


def _record_onsets_s(path: Path, sample_bytes: int) -> Floats:
    """In EDF+D, each record's first annotation says when it began. These count from the first."""
    header = read_header(path)
    labels = header.fields["label"]
    signal = [each[1:] for each in labels].index("DF Annotations")
    records = header.bytes_of(signal, [sample_bytes] * len(labels))
    onsets_s = np.array([float(each.tobytes().partition(b"\x14")[0]) for each in records])
    if not (np.isfinite(onsets_s).all() and (np.diff(onsets_s) > header.record_s - 1e-3).all()):
        raise InputError("damaged EDF: its records overlap, or are out of order")
    return np.asarray(onsets_s - onsets_s[0])


def _load(
    signal: Any, duration_s: float, onsets_s: Floats | None, notes: tuple[str, ...]
) -> Samples:
    with _edfio_errors() as warned:
        check_sample_count(round(duration_s * signal.sampling_frequency))
        # Raises if a range is not a number. edfio would silently give the raw counts.
        float(signal.physical_min + signal.physical_max + signal.digital_min + signal.digital_max)
        values = np.asarray(signal.data, np.float64)
        if warned:
            raise InputError(f"the range of '{printable(signal.label)}' is missing from its header")
        time_s = None
        if onsets_s is not None:
            within_s = np.arange(signal.samples_per_data_record) / signal.sampling_frequency
            time_s = np.maximum.accumulate(np.add.outer(onsets_s, within_s).reshape(len(values)))
        return Samples(values, time_s, signal.sampling_frequency, notes=notes)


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
