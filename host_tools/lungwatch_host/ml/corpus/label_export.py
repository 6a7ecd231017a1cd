"""A report as a label track for Audacity, which a person can then correct."""

from pathlib import Path

from lungwatch.analysis.report import Mark, Report
from lungwatch.errors import InputError, naming
from lungwatch.files.durable import write_durably
from lungwatch.presentation import wording
from lungwatch_host.ml.corpus.tracks import UNCHECKED


def save_labels(recording: Path, report: Report, force: bool) -> None:
    """Beside the recording, where `train` and `evaluate` look for them."""
    path, data = recording.with_suffix(".txt"), label_track(report).encode()
    with naming(path):
        if path == recording:
            raise InputError("its labels would replace the recording itself; rename it")
        # Even a track that is still marked as unchecked may hold somebody's corrections.
        if path.exists() and not force and path.read_bytes() != data:
            raise InputError("it exists, and may hold somebody's labels; --force replaces it")
        write_durably(path, data)


def label_track(report: Report) -> str:
    labels = [
        *((p.start_s, p.end_s, f"{p.phase}, {wording.SOUNDS[p.sound]}") for p in report.phases),
        *((mark.start_s, mark.end_s, _mark_text(mark)) for mark in report.marks),
    ]
    if not report.quality.usable:
        reasons = ", ".join(report.quality.reasons)
        labels = [(0, report.duration_s or 0, f"poor quality ({reasons})")]
    return "".join(
        f"{start_s:.6f}\t{end_s:.6f}\t{text}\n"
        for start_s, end_s, text in [(0, 0, UNCHECKED), *sorted(labels)]
    )


def _mark_text(mark: Mark) -> str:
    if mark.pitch_hz is not None:
        return f"{mark.sound} ({mark.pitch_hz:.0f} Hz)"
    return mark.sound if mark.count is None else f"{mark.sound} ({mark.count})"
