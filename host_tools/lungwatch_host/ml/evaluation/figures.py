"""Which figures a set's labels allow, and what counts as right in each."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import get_args

from lungwatch.analysis.report import (
    FINDINGS,
    SOUNDS,
    PhaseName,
    Report,
    Sound,
    finding_of,
)
from lungwatch.limits import MIN_DURATION_S
from lungwatch_host.ml.corpus.labels import (
    OWN_DATASETS,
    Dataset,
    Labelled,
    LabelledFinding,
    is_held_out,
)
from lungwatch_host.ml.evaluation import scores
from lungwatch_host.ml.evaluation.predictions import Prediction
from lungwatch_host.ml.evaluation.scores import POOR, Scores, Span

_TWO_CLASSES = ("normal", "abnormal")
_GROUPS: dict[str, tuple[Dataset, ...]] = {
    **{name: (name,) for name in get_args(Dataset)},
    "icbhi_together": ("icbhi", "icbhi_cycles"),
}


@dataclass(frozen=True)
class Figure:
    title: str
    scores: Scores


_NamedFigures = Iterator[tuple[str, Figure]]


def figures(predictions: Sequence[Prediction], held_out_only: bool = False) -> dict[str, Figure]:
    """Keyed by set and measure, such as "sprsound.task_1_1". Shares run from 0 to 1."""
    present = {each.labels.dataset for each in predictions}
    if held_out_only:
        predictions = [each for each in predictions if is_held_out(each.labels.person)]
    result = {}
    for group, datasets in sorted(_GROUPS.items()):
        if not present.issuperset(datasets):
            continue
        members = [each for each in predictions if each.labels.dataset in datasets]
        scorers: list[Callable[[Sequence[Prediction]], _NamedFigures]] = [_events]
        if len(datasets) == 1:
            scorers += [_sprsound_records, _recordings, _quality, _rates, _phases, _inspirations]
            scorers += [_room_sounds, _heart_rates, _pairs_of_rates]
        for scorer in scorers:
            for name, figure in scorer(members):
                title = f"{' and '.join(datasets)}: {figure.title}"
                result[f"{group}.{name}"] = Figure(title, figure.scores)
    return result


def _events(predictions: Sequence[Prediction]) -> _NamedFigures:
    rows = [
        (each.labels.person, event.sound, guess)
        for each in predictions
        for event, guess in zip(each.labels.events, each.guesses, strict=True)
        if event.sound
    ]
    if not rows:
        return

    def calls(named: Callable[[Sound], str]) -> list[tuple[str, str, str]]:
        return [(person, named(sound), named(guess.sound)) for person, sound, guess in rows]

    if predictions[0].labels.dataset == "sprsound":
        two = scores.challenge_score(calls(_two_class), _TWO_CLASSES, is_harmonic=True)
        yield "task_1_1", Figure("task 1-1, events in two classes", two)
        seven = scores.challenge_score(calls(str), SOUNDS, is_harmonic=True)
        yield "task_1_2", Figure("task 1-2, events in seven classes", seven)
    else:
        two = scores.challenge_score(calls(_two_class), _TWO_CLASSES)
        yield "events_2", Figure("events in two classes", two)
        four = scores.challenge_score(calls(lambda sound: finding_of({sound})), FINDINGS)
        yield "events_4", Figure("events in four classes", four)
    probabilities = [(person, sound != "normal", guess.abnormal) for person, sound, guess in rows]
    yield "event_calibration", Figure("probabilities of events", scores.calibration(probabilities))


def _sprsound_records(predictions: Sequence[Prediction]) -> _NamedFigures:
    """SPRSound's second task. A refused record is called poor, so a refused good one is a miss."""
    rows = [
        (labels.person, labels.finding, report.finding)
        for labels, report in _reports(predictions)
        if labels.dataset == "sprsound"
    ]
    if not rows:
        return
    three = [(person, _two_class(label), _two_class(call)) for person, label, call in rows]
    scored = scores.challenge_score(three, (*_TWO_CLASSES, POOR), is_harmonic=True)
    yield "task_2_1", Figure("task 2-1, records in three classes", scored)
    five = [(person, label or POOR, call or POOR) for person, label, call in rows]
    scored = scores.challenge_score(five, (*FINDINGS, POOR), is_harmonic=True)
    yield "task_2_2", Figure("task 2-2, records in five classes", scored)


def _recordings(predictions: Sequence[Prediction]) -> _NamedFigures:
    rows = [(labels, report) for labels, report in _reports(predictions) if labels.finding]
    if not rows:
        return
    calls = [(each.person, _two_class(each.finding), _two_class(r.finding)) for each, r in rows]
    probabilities = [(each.person, each.finding != "normal", r.abnormal) for each, r in rows]
    called = scores.challenge_score(calls, (*_TWO_CLASSES, POOR))
    if rows[0][0].dataset in OWN_DATASETS:
        called = scores.widened_for_few(called, calls)
    scored = replace(
        called,
        estimates=scores.roc_area(probabilities).estimates | called.estimates,
        counts={"refused": sum(not report.quality.usable for _, report in rows)},
    )
    yield "recordings", Figure("recordings in two classes", scored)
    given = [(person, truth, each) for person, truth, each in probabilities if each is not None]
    if given:
        yield (
            "recording_calibration",
            Figure("probabilities of recordings", scores.calibration(given)),
        )
    flagged = [
        (labels.person, phase.sound != "normal")
        for labels, report in rows
        for phase in report.phases
        if labels.finding == "normal"
    ]
    if flagged:
        yield "phases_flagged", Figure("phases flagged in normal recordings", scores.share(flagged))


def _quality(predictions: Sequence[Prediction]) -> _NamedFigures:
    for is_poor, name, title in (
        (True, "poor_caught", "poor recordings refused"),
        (False, "good_refused", "good recordings refused"),
    ):
        rows = [
            (labels.person, not report.quality.usable)
            for labels, report in _reports(predictions)
            if _is_poor(labels) is is_poor
        ]
        if rows:
            yield name, Figure(title, scores.share(rows))


def _is_poor(labels: Labelled) -> bool | None:
    """A user who could have written "poor", and gave a finding, found the recording good."""
    return False if labels.finding and labels.dataset in OWN_DATASETS else labels.is_poor


def _rates(predictions: Sequence[Prediction]) -> _NamedFigures:
    paced = [(each, each.labels.rate_per_min) for each in predictions if each.labels.rate_per_min]

    def within(tempo: int, answer: Callable[[Prediction], float | None]) -> Scores:
        rows = [(each.labels.person, answer(each), tempo * rate) for each, rate in paced]
        hits = [(who, got is not None and abs(got - rate) <= 2 * tempo) for who, got, rate in rows]
        unanswered = sum(got is None for _, got, _ in rows)
        return replace(scores.share(hits), counts={"unanswered": unanswered})

    if paced:
        scored = within(1, lambda each: each.report.rate_per_min if each.report else None)
        yield "rate", Figure("rate within 2 a minute", scored)
        scored = within(2, lambda each: each.played_faster_per_min)
        yield "rate_played_faster", Figure("played twice as fast, rate within 4", scored)
        scored = within(2, lambda each: each.compressed_per_min)
        yield "rate_compressed", Figure("double tempo at the same pitch, rate within 4", scored)


def _pairs_of_rates(predictions: Sequence[Prediction]) -> _NamedFigures:
    """The left and right of a COPD patient's site were recorded at once, so they have one rate."""
    sides: dict[tuple[str, str], list[float | None]] = defaultdict(list)
    for labels, report in _reports(predictions):
        if labels.dataset == "copd" and labels.site:
            sides[labels.person, labels.site[1:]].append(report.rate_per_min)
    pairs = [(person, rates) for (person, _), rates in sides.items() if len(rates) == 2]
    if pairs:
        rated = scores.share([(person, all(rates)) for person, rates in pairs])
        yield "pairs_rated", Figure("both sides get a rate", rated)
    apart = [(who, max(a, b) > 1.5 * min(a, b)) for who, (a, b) in pairs if a and b]
    if apart:
        yield "pairs_apart", Figure("their rates are over 1.5 times apart", scores.share(apart))


def _heart_rates(predictions: Sequence[Prediction]) -> _NamedFigures:
    rows = [
        (labels.person, labels.heart_rate_per_min, report.heart_rate_per_min)
        for labels, report in _reports(predictions)
        if labels.heart_rate_per_min
    ]
    if rows:
        given = scores.share([(person, got is not None) for person, _, got in rows])
        yield "heart_rate_given", Figure("a heart rate is given", given)
    right = [(person, abs(got / truth - 1) <= 0.1) for person, truth, got in rows if got]
    if right:
        yield "heart_rate_right", Figure("it is within a tenth", scores.share(right))


def _room_sounds(predictions: Sequence[Prediction]) -> _NamedFigures:
    rows = [
        (labels.person, report.finding is not None)
        for labels, report in _reports(predictions)
        if labels.room_sound and (report.duration_s or 0) >= MIN_DURATION_S
    ]
    if rows:
        yield "no_chest", Figure("no chest, yet a finding", scores.share(rows))


def _phases(predictions: Sequence[Prediction]) -> _NamedFigures:
    rows = [
        (each.labels.person, event.phase, guess.phase)
        for each in predictions
        for event, guess in zip(each.labels.events, each.guesses, strict=True)
        if event.phase
    ]
    if rows:
        yield (
            "phase",
            Figure("inspiration against expiration", scores.accuracy(rows, get_args(PhaseName))),
        )


def _inspirations(predictions: Sequence[Prediction]) -> _NamedFigures:
    rows: list[tuple[str, list[Span], list[Span]]] = []
    for labels, report in _reports(predictions):
        phases = [event for event in labels.events if event.phase]
        marked = [(each.start_s, each.end_s) for each in phases if each.phase == "inspiration"]
        if marked:
            # A labeller may stop early, and says nothing of the rest.
            first_s, last_s = phases[0].start_s, max(event.end_s for event in phases)
            found = [
                (each.start_s, each.end_s)
                for each in report.phases
                if each.phase == "inspiration" and first_s < each.end_s and each.start_s < last_s
            ]
            rows.append((labels.person, marked, found))
    if rows:
        yield "inspirations", Figure("marked inspirations found", scores.detection(rows))


def _reports(predictions: Sequence[Prediction]) -> Iterator[tuple[Labelled, Report]]:
    return ((each.labels, each.report) for each in predictions if each.report)


def _two_class(name: Sound | LabelledFinding | None) -> str:
    if name is None:
        return POOR
    return "normal" if name == "normal" else "abnormal"
