"""The paper's experiment: error against noise, for one sensor, two fused, and MDWC."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lungwatch.errors import InputError
from lungwatch.kernels.arrays import Floats
from lungwatch_host.progress import with_progress
from lungwatch_host.studies.theories.breaths import Pairs
from lungwatch_host.studies.theories.learning import fused, learn_mdwc, learn_theory
from lungwatch_host.studies.theories.packets import Labels, decompose
from lungwatch_host.studies.theories.soft_checker import SoftChecker
from lungwatch_host.studies.theories.theory import Theory, values_of, violations

# Standard deviations, on signatures whose peak is 100.
NOISE_LEVELS = tuple(2.5 * step for step in range(11))
STRICT = "Fused, no network"
_DRAWS = 5  # of noise, for each pair at each level
_RESAMPLES = 2000


@dataclass(frozen=True, eq=False)
class ExperimentResult:
    labels: Labels
    people: Labels
    miss_rates: Mapping[str, Floats]  # by system: the share of draws missed, as [level, pair]

    def among(self, chosen: NDArray[np.bool_]) -> "ExperimentResult":
        miss_rates = {system: each[:, chosen] for system, each in self.miss_rates.items()}
        return ExperimentResult(self.labels[chosen], self.people[chosen], miss_rates)

    @property
    def chance(self) -> float:
        return 1 - 1 / len(np.unique(self.labels))

    def error(self, system: str) -> Floats:
        """The balanced error rate at each level: the mean over classes of the share missed."""
        miss_rates = self.miss_rates[system]
        by_class = [
            miss_rates[:, self.labels == name].mean(axis=1) for name in np.unique(self.labels)
        ]
        error: Floats = np.mean(by_class, axis=0)
        return error

    def interval(self, miss_rates: Floats) -> tuple[float, float]:
        """The 95% bootstrap interval of the balanced mean of `miss_rates`, resampling people."""
        people, person_of = np.unique(self.people, return_inverse=True)
        shares = np.full(len(people), 1 / len(people))
        multiplicity = np.random.default_rng(0).multinomial(len(people), shares, _RESAMPLES)[
            :, person_of
        ]
        members = self.labels[:, None] == np.unique(self.labels)
        missed, counts = (multiplicity * miss_rates) @ members, multiplicity @ members
        # A draw that lacks a class measures something else.
        has_every_class = counts.all(axis=1)
        low, high = np.percentile(
            (missed[has_every_class] / counts[has_every_class]).mean(axis=1), (2.5, 97.5)
        )
        return float(low), float(high)


def run_experiment(pairs: Pairs, folds: Mapping[str, int]) -> ExperimentResult:
    """Tests each fold at each level of noise, on systems learned from the others' clean sound."""
    fold_of = np.array([folds[person] for person in pairs.people])
    miss_rates: dict[str, Floats] = defaultdict(lambda: np.zeros((len(NOISE_LEVELS), len(fold_of))))
    random = np.random.default_rng(0)
    for fold in with_progress(np.unique(fold_of).tolist(), "Folds"):
        tested = fold_of == fold
        if missing := set(pairs.labels) - set(pairs.labels[~tested]):
            raise InputError(f"too few people have {min(missing)}: all of them fall in one fold")
        clean = [decompose(each) for each in pairs.signatures[:, ~tested]]
        systems = dict(_systems(clean, pairs.labels[~tested]))
        checkers = {
            system: SoftChecker(theory, values_of(theory, clean), pairs.labels[~tested])
            for system, theory in systems.items()
        }
        repeated = np.tile(pairs.signatures[:, tested], (1, _DRAWS, 1))
        for level, deviation in enumerate(NOISE_LEVELS):
            noisy = [decompose(each) for each in random.normal(repeated, deviation)]
            answers = {
                system: checkers[system].classify(values_of(theory, noisy))
                for system, theory in systems.items()
            }
            answers[STRICT] = _nearest_relation(systems["Theories fused"], noisy)
            for system, answer in answers.items():
                missed = answer.reshape(_DRAWS, -1) != pairs.labels[tested]
                miss_rates[system][level, tested] = missed.mean(axis=0)
    return ExperimentResult(pairs.labels, pairs.people, dict(miss_rates))


def _systems(packets: list[Floats], labels: Labels) -> Iterator[tuple[str, Theory]]:
    for single, both, learn in (
        ("Theory", "Theories fused", learn_theory),
        ("MDWC", "MDWC fused", learn_mdwc),
    ):
        one, other = (learn(each, labels, sensor) for sensor, each in enumerate(packets))
        yield f"{single} A", one.theory
        yield f"{single} B", other.theory
        yield both, fused(one, other)


def _nearest_relation(theory: Theory, packets: list[Floats]) -> Labels:
    nearest = violations(theory, values_of(theory, packets)).argmin(axis=1)
    answers: Labels = np.array(list(theory.relations))[nearest]
    return answers
