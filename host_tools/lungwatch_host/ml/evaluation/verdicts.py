"""What was said of each file, beside its label."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from typing import Literal

from lungwatch.analysis.report import Finding, finding_of
from lungwatch.errors import printable
from lungwatch.presentation.report_table import Row, as_text_path
from lungwatch_host.ml.corpus.finding_words import Label
from lungwatch_host.ml.corpus.labels import OWN_DATASETS, Dataset, Skipped
from lungwatch_host.ml.evaluation.predictions import Prediction

Verdict = Literal["right", "missed", "false alarm", "wrong kind", "not refused", "refused"]
# The first two tell this table from a spreadsheet of labels, which must never be replaced.
COLUMNS = (
    *("file", "verdict", "person", "dataset", "label", "said", "abnormal", "reasons"),
    *("simulated", "model_version", "error"),
)
_ORDER: dict[Verdict | None, int] = {
    "missed": 0,
    "false alarm": 0,
    "wrong kind": 1,
    "not refused": 2,
    "refused": 3,
}


@dataclass(frozen=True)
class FileResult:
    file: str
    verdict: Verdict | None  # None if its label is no finding, such as a rate
    person: str
    dataset: Dataset
    label: Label | None
    said: Finding | None  # None if it was refused
    abnormal: float | None  # the model's probability that it is not normal
    reasons: tuple[str, ...]  # for a refusal
    simulated: bool | None  # None for a clip, which gets no report
    model_version: str | None


def result_of(prediction: Prediction) -> FileResult:
    labels, report = prediction.labels, prediction.report
    label: Label | None = "poor" if labels.is_poor else labels.finding
    said, abnormal = (report.finding, report.abnormal) if report else (None, None)
    if not report and labels.events and (sound := labels.events[0].sound):
        guess = prediction.guesses[0]  # a clip is one event
        label, said, abnormal = finding_of({sound}), finding_of({guess.sound}), guess.abnormal
    family, _, name = labels.person.partition("/")
    return FileResult(
        file=str(labels.path),
        verdict=_verdict(label, said) if label else None,
        person=name if family in OWN_DATASETS else labels.person,
        dataset=labels.dataset,
        label=label,
        said=said,
        abnormal=abnormal,
        reasons=report.quality.reasons if report else (),
        simulated=report.simulated if report else None,
        model_version=report.model_version if report else None,
    )


def _verdict(label: Label, said: Finding | None) -> Verdict:
    if label == "poor":
        return "not refused" if said else "right"
    if said is None:
        return "refused"
    if said == label or (label == "abnormal" and said != "normal"):
        return "right"
    if label == "normal":
        return "false alarm"
    return "missed" if said == "normal" else "wrong kind"


def misjudged(files: Iterable[FileResult]) -> tuple[FileResult, ...]:
    """Misses and false alarms first, by the probability that the model gave to its mistake."""

    def order(each: FileResult) -> tuple[int, float]:
        abnormal = each.abnormal or 0
        return _ORDER[each.verdict], -(1 - abnormal if each.said == "normal" else abnormal)

    return tuple(sorted((each for each in files if each.verdict in _ORDER), key=order))


def table_rows(files: Iterable[FileResult], skipped: Iterable[Skipped]) -> Iterator[Row]:
    for each in files:
        texts = {"file": as_text_path(each.file), "person": printable(each.person)}
        yield asdict(each) | texts | {"reasons": ", ".join(each.reasons)}
    for one in skipped:
        yield {"file": as_text_path(str(one.path)), "verdict": "skipped", "error": one.reason}
