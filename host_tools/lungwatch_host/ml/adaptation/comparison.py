"""An old model against a new one, on the same recordings, and whether the new one is better."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from lungwatch_host.ml.evaluation import scores
from lungwatch_host.ml.evaluation.intervals import Estimate, Tally
from lungwatch_host.ml.evaluation.predictions import Prediction
from lungwatch_host.ml.evaluation.tables import describe_people
from lungwatch_host.ml.evaluation.verdicts import result_of
from lungwatch_host.presentation.columns import columns_text

_CHANCE_SCORE = 0.5
_LEAST_BRIER_GAIN = 0.005
_SCORE_FOR_BRIER = 2  # the rise in the score that makes up for one in Brier's
_CANNOT_SHOW = "These recordings cannot show whether the new model is better"
_MEASURES = {
    "score": ("Score, the mean of the next two", ".1%"),
    "sensitivity": ("Abnormal found", ".1%"),
    "specificity": ("Normal called normal", ".1%"),
    "calibration_error": ("Calibration error (lower is better)", ".3f"),
    "brier": ("Brier score (lower is better)", ".3f"),
}


@dataclass(frozen=True)
class _Answer:
    person: str
    is_abnormal: bool  # by its label
    says_abnormal: bool | None  # None if it was refused
    probability: float | None


@dataclass(frozen=True)
class OldAndNew:
    """For recordings or for events. The estimates are keyed by measure, such as "score"."""

    items: int
    people: int
    old: dict[str, Estimate]
    new: dict[str, Estimate]
    brier_gain: Estimate


@dataclass(frozen=True)
class ModelComparison:
    recordings: OldAndNew | None
    events: OldAndNew | None
    is_better: bool
    verdict: str

    def __str__(self) -> str:
        tables = {"Recordings": self.recordings, "Events": self.events}
        blocks = [_table(name, each) for name, each in tables.items() if each]
        return "\n\n".join([*blocks, self.verdict])


def compare_models(old: Sequence[Prediction], new: Sequence[Prediction]) -> ModelComparison:
    """Both are of the same recordings, in the same order, and by models that never heard them."""
    recordings = _old_and_new(list(_of_recordings(old)), list(_of_recordings(new)))
    events = _old_and_new(list(_of_events(old)), list(_of_events(new)))
    is_picked = any(each.labels.dataset == "corrections" for each in old)
    return ModelComparison(recordings, events, *_verdict(recordings or events, is_picked))


def _of_recordings(predictions: Sequence[Prediction]) -> Iterator[_Answer]:
    for each in predictions:
        result = result_of(each)
        if each.report and result.label not in (None, "poor"):
            says_abnormal = None if result.said is None else result.said != "normal"
            is_abnormal = result.label != "normal"
            yield _Answer(each.labels.person, is_abnormal, says_abnormal, result.abnormal)


def _of_events(predictions: Sequence[Prediction]) -> Iterator[_Answer]:
    for each in predictions:
        for event, guess in zip(each.labels.events, each.guesses, strict=True):
            if event.sound:
                is_abnormal, says_abnormal = event.sound != "normal", guess.sound != "normal"
                yield _Answer(each.labels.person, is_abnormal, says_abnormal, guess.abnormal)


def _old_and_new(old: Sequence[_Answer], new: Sequence[_Answer]) -> OldAndNew | None:
    if not old:
        return None
    tally = Tally(2)
    for before, after in zip(old, new, strict=True):
        sums = tally.of(before.person)
        if before.probability is not None and after.probability is not None:
            errors = [each - before.is_abnormal for each in (before.probability, after.probability)]
            sums += (1, errors[0] ** 2 - errors[1] ** 2)
    gain = tally.estimates(lambda sums: {"gain": sums[:, 1] / sums[:, 0]})["gain"]
    return OldAndNew(len(old), tally.people, _estimates(old), _estimates(new), gain)


def _estimates(answers: Sequence[_Answer]) -> dict[str, Estimate]:
    names = {False: "normal", True: "abnormal", None: scores.POOR}
    calls = [(each.person, names[each.is_abnormal], names[each.says_abnormal]) for each in answers]
    scored = scores.challenge_score(calls, tuple(names.values()))
    estimates = scores.widened_for_few(scored, calls).estimates
    given = [(x.person, x.is_abnormal, x.probability) for x in answers if x.probability is not None]
    if given:
        estimates |= scores.calibration(given).estimates
    return {name: estimates.get(name, Estimate(None)) for name in _MEASURES}


def _verdict(figures: OldAndNew | None, is_picked: bool) -> tuple[bool, str]:
    if figures is None:
        return False, f"{_CANNOT_SHOW}."
    old, new = figures.old["score"].value, figures.new["score"].value
    brier_gain = figures.brier_gain.value
    if old is None or new is None or brier_gain is None:
        return False, f"{_CANNOT_SHOW}."
    if is_picked and old < _CHANCE_SCORE:
        return False, (
            f"{_CANNOT_SHOW}: they are mostly the old one's mistakes, on which any change is a "
            "gain. Confirm right findings too."
        )
    why_not = None
    if max(old, new) <= _CHANCE_SCORE:
        why_not = "neither scores above chance, so check the labels"
    elif new < old:
        why_not = "its score is lower"
    elif old <= _CHANCE_SCORE and (figures.new["score"].low or 0) <= _CHANCE_SCORE:
        why_not = "neither is shown to score above chance, so check the labels or add people"
    elif new == old and brier_gain < _LEAST_BRIER_GAIN:
        why_not = "its score is the same, and its probabilities are no nearer to the labels"
    elif new - old < -_SCORE_FOR_BRIER * brier_gain:
        why_not = "its score is a little higher, but its probabilities are further from the labels"
    if why_not:
        return False, f"The new model is no better: {why_not}. Keep the old one."
    gains = ["its score is higher"] if new > old else []
    if brier_gain >= _LEAST_BRIER_GAIN:
        gains.append("its probabilities are nearer to the labels")
    verdict = f"The new model is better: {', and '.join(gains)}."
    if (figures.brier_gain.low or 0) <= 0:
        verdict += f" With {describe_people(figures.people)}, that could be chance."
    found_before, found = (each["sensitivity"].value or 0 for each in (figures.old, figures.new))
    if found < found_before:
        verdict += " It pays for fewer false alarms by missing more of the abnormal ones."
    return True, verdict


def _table(name: str, figures: OldAndNew) -> str:
    rows = [
        [title, figures.old[key].as_text(form), figures.new[key].as_text(form)]
        for key, (title, form) in _MEASURES.items()
    ]
    heading = f"{name}: {figures.items} from {describe_people(figures.people)}"
    return columns_text([heading, "Old", "New"], rows)
