"""Findings that clinicians corrected in the dashboard: NAME.correction.json beside each sound."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from lungwatch.analysis.report import Finding
from lungwatch.files.documents import Format
from lungwatch_host.ml.corpus.label_files import LabelFiles
from lungwatch_host.ml.corpus.labels import Labelled

ENDING = ".correction.json"


@dataclass(frozen=True)
class Corrected:
    person: str
    finding: Finding | Literal["poor"]


CORRECTED = Format("correction", 1, Corrected, is_user_edited=True)


def read_correction(path: Path, files: LabelFiles) -> Labelled | None:
    file = files.beside(path, ENDING)
    if not file:
        return None
    correction = CORRECTED.read(file)
    finding = None if correction.finding == "poor" else correction.finding
    person = f"corrections/{correction.person}"
    # False would tell training that no breath is clear, since a correction marks none.
    return Labelled(path, "corrections", person, finding, is_poor=None if finding else True)
