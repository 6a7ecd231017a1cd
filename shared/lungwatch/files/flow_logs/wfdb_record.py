"""A WFDB record, as PhysioNet keeps them: a header, and files of samples beside it."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from lungwatch.errors import InputError, printable
from lungwatch.extras import needing_extra
from lungwatch.files.flow_logs.signals import Samples, Signal, SignalFile, check_sample_count
from lungwatch.files.text import read_capped
from lungwatch.limits import MAX_DOCUMENT_BYTES


def header_of(path: Path) -> Path | None:
    """A record is named by its header, by its samples, or without either's ending."""
    if path.suffix == ".hea":
        return path
    if path.suffix.lower() == ".hea":
        raise InputError("a WFDB header's name ends in .hea, in small letters; rename it")
    if path.suffix == ".dat":
        header = path.with_suffix(".hea")
    elif not path.exists():
        header = Path(f"{path}.hea")
    else:
        return None
    return header if header.is_file() else None


def parts_of(header: Path) -> list[Path]:
    """The record's other files: its samples or its segments, and its annotations."""
    try:
        text = read_capped(header, MAX_DOCUMENT_BYTES).decode("latin-1") if header.is_file() else ""
    except (InputError, OSError):
        return []
    lines = [x.split() for x in text.splitlines() if x.strip() and not x.lstrip().startswith("#")]
    has_segments = bool(lines) and "/" in lines[0][0]
    names = [f"{words[0]}.hea" if has_segments else words[0] for words in lines[1:]]
    parts = [*(header.parent / name for name in names), header.with_suffix(".atr")]
    return [each for each in parts if each != header]


def open_wfdb(header: Path) -> SignalFile:
    read_capped(header, MAX_DOCUMENT_BYTES)  # the library would read a header of any size
    with needing_extra("flow"):
        import wfdb

    # Absolute, since the library would fetch a name that looks like an address.
    record = str(header.absolute().with_suffix(""))
    if "::" in record:
        raise InputError("a WFDB record's path cannot hold '::'")
    with _wfdb_errors():
        fields = wfdb.rdheader(record)
        length, described = fields.sig_len or 0, [fields]
        if isinstance(fields, wfdb.MultiRecord):
            for name in set(fields.seg_name) - {"~"}:  # that is a gap
                read_capped(header.with_name(f"{name}.hea"), MAX_DOCUMENT_BYTES)
            length = max(length, sum(fields.seg_len))
            described = [x for x in wfdb.rdheader(record, rd_segments=True).segments if x]
            fields = described[0]  # it lists every signal
        check_sample_count(length * max(max(each.samps_per_frame) for each in described))
        # Where segments differ in their signals, only those that hold samples state the units.
        stated = {
            name: unit
            for each in described[1:]
            for name, unit in zip(each.sig_name, each.units, strict=True)
        }
        signals = [
            Signal(name or "", stated.get(name, unit) or "", partial(_load, record, at))
            for at, (name, unit) in enumerate(zip(fields.sig_name, fields.units, strict=True))
        ]
        return SignalFile(signals)


def _load(record: str, channel: int) -> Samples:
    import wfdb

    with _wfdb_errors():
        read = wfdb.rdrecord(record, channels=[channel], smooth_frames=False)
        values = np.asarray(read.e_p_signal[0], np.float64)
        return Samples(values, rate_hz=float(read.fs * read.samps_per_frame[0]))


@contextmanager
def _wfdb_errors() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(
            f"its samples, {printable(Path(error.filename or '').name)}, are missing"
        ) from None
    # The library raises plain Exception for some faults.
    except Exception as error:  # noqa: BLE001
        raise InputError(f"damaged WFDB record ({printable(str(error)[:100])})") from None
