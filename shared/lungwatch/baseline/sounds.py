"""The wheeze's and the crackles' parts of the change score."""

from collections.abc import Sequence, Set
from dataclasses import dataclass
from math import exp, sqrt
from statistics import median

from lungwatch.analysis.report import (
    CONTINUOUS,
    DISCONTINUOUS,
    Figure,
    Finding,
    Phase,
    PhaseName,
    Sound,
)
from lungwatch.baseline.profile import Profile, ProfiledPhase
from lungwatch.baseline.reference import LARGEST_SIZE, NORM, ScorePart, part_size, reference_range

Phases = Sequence[Phase] | Sequence[ProfiledPhase]
_CERTAIN_SIZE = 3
_LEAST_RISE_IN_CHANCE = 0.1
_AMOUNT_Z_LIMIT = 2.5
_LOG_ODDS_Z_LIMIT = 2.2
_LOG_ODDS_PRIOR_SD = 1.4
_LEAST_MARGIN = 0.6  # or the two kinds' usual odds could add up to a change


@dataclass(frozen=True, eq=False)
class SoundClass:
    """Wheeze or crackles. Thresholds and margins are in log odds."""

    name: str
    finding: Finding
    sounds: Set[Sound]
    likeliest_phases: tuple[PhaseName, PhaseName]  # the first wins a tie
    least_threshold: float  # for a change, however clear the baseline
    first_margin: float  # over a single recording
    doubted_below: float  # a single recording's lower log odds may be a false alarm
    figure: Figure  # its amount
    amount_prior_sd: float  # of its square root
    amount_step: float  # each adds as much to the part as its odds do
    amount_template: str

    def log_odds(self, profile: Profile) -> float:
        return float(getattr(profile.sound_odds, self.name))

    def is_found(self, profile: Profile) -> bool:
        return profile.finding in (self.finding, "both")

    def amount(self, profile: Profile) -> float | None:
        amount: float | None = getattr(profile, self.figure)
        return amount

    def is_past_range(self, profile: Profile) -> bool:
        return any(each.figure == self.figure for each in profile.bounds)

    def root_amount(self, profile: Profile) -> float | None:
        amount = self.amount(profile)
        return None if amount is None else sqrt(amount)


WHEEZE = SoundClass(
    "wheeze",
    "continuous",
    CONTINUOUS,
    likeliest_phases=("expiration", "inspiration"),
    least_threshold=0.2,
    first_margin=2,
    doubted_below=0,
    figure="wheeze_share",
    amount_prior_sd=0.13,
    amount_step=0.1,
    amount_template="{:.0%} of the time, usually {:.0%}",
)
CRACKLES = SoundClass(
    "crackles",
    "discontinuous",
    DISCONTINUOUS,
    likeliest_phases=("inspiration", "expiration"),
    least_threshold=0.2,
    first_margin=3,
    doubted_below=-1,
    figure="crackles_per_breath",
    amount_prior_sd=0.95,
    amount_step=3,
    amount_template="{:.0f} a breath, usually {:.0f}",
)


def is_of_another_model(today: Profile, reference: Sequence[Profile]) -> bool:
    return len({each.sound_odds.model_version for each in (today, *reference)}) > 1


def sound_part(
    kind: SoundClass,
    today: Profile,
    phases: Phases,
    reference: Sequence[Profile],
    added_log_odds: float = 0,
) -> ScorePart:
    """Only a rise counts. `added_log_odds` is what other measures say for this sound."""
    without = [each for each in reference if not kind.is_found(each)]
    is_usual = 2 * len(without) < len(reference)
    if not is_usual:
        # A sound in a few of the baseline's recordings must not hide it on every later day.
        reference = without
    threshold = _log_odds_threshold(kind, reference)
    # Another model's odds are on another scale, and must not hide a sound that it did not find.
    if not is_usual and is_of_another_model(today, reference):
        threshold = kind.least_threshold
    # Dividing by NORM makes the odds of the two kinds add in the score.
    size = min(exp((kind.log_odds(today) + added_log_odds - threshold) / NORM), _CERTAIN_SIZE)
    # Once a sound is certain its odds only waver, and its amount says how much worse it is.
    if size > 1:
        growth = 1 + _added_amount(kind, today, reference) / kind.amount_step
        size = min(1 + (size - 1) * growth, LARGEST_SIZE)
    by_amount = _amount_part(kind, today, reference)
    if by_amount and by_amount.size > size:
        return by_amount
    reason = _describe_phases(kind, phases, reference) or _describe_chance(kind, today, reference)
    return ScorePart(size, reason)


def _log_odds_threshold(kind: SoundClass, reference: Sequence[Profile]) -> float:
    usual = reference_range(reference, kind.log_odds, lambda _: _LOG_ODDS_PRIOR_SD)
    assert usual, "a baseline has a recording, and every recording has log odds"
    margin = (kind.first_margin + (usual.count - 1) * _LOG_ODDS_Z_LIMIT * usual.sd) / usual.count
    threshold = usual.centre + margin
    if usual.count == 1:
        threshold = min(threshold, kind.least_threshold + 2 * (usual.centre - kind.doubted_below))
    return max(kind.least_threshold, threshold, usual.centre + _LEAST_MARGIN)


def _added_amount(kind: SoundClass, today: Profile, reference: Sequence[Profile]) -> float:
    usual = median(kind.amount(each) or 0 for each in reference)
    return max((kind.amount(today) or 0) - usual, 0)


def _amount_part(
    kind: SoundClass, today: Profile, reference: Sequence[Profile]
) -> ScorePart | None:
    """None unless both today's recording and the baseline have some of this sound."""
    root = kind.root_amount(today)
    if not root or not kind.is_found(today):
        return None
    usual = reference_range(reference, kind.root_amount, lambda _: kind.amount_prior_sd)
    if usual is None or usual.centre == 0:
        return None
    amounts = kind.amount_template.format(root**2, usual.centre**2)
    side = "at least " if kind.is_past_range(today) else ""
    return ScorePart(
        part_size(usual.z_score(root), _AMOUNT_Z_LIMIT), f"{kind.name} {side}{amounts}"
    )


def _describe_phases(kind: SoundClass, phases: Phases, reference: Sequence[Profile]) -> str | None:
    """Such as "wheeze in 4 of 9 expirations, usually none", for the phase that gained the most."""
    description, largest_gain = None, 0
    for name in kind.likeliest_phases:
        sounds = [each.sound for each in phases if each.phase == name]
        count = sum(sound in kind.sounds for sound in sounds)
        usual = round(len(sounds) * _usual_share(kind, name, reference))
        if count - usual > largest_gain:
            largest_gain = count - usual
            noun = name if len(sounds) == 1 else f"{name}s"
            usually = usual or "none"
            description = f"{kind.name} in {count} of {len(sounds)} {noun}, usually {usually}"
    return description


def _usual_share(kind: SoundClass, name: PhaseName, reference: Sequence[Profile]) -> float:
    sounds = [each.sound for profile in reference for each in profile.phases if each.phase == name]
    return sum(sound in kind.sounds for sound in sounds) / len(sounds)


def _describe_chance(kind: SoundClass, today: Profile, reference: Sequence[Profile]) -> str:
    """Empty if it has hardly risen."""
    chance = _probability(kind.log_odds(today))
    usual = _probability(median(map(kind.log_odds, reference)))
    if chance < usual + _LEAST_RISE_IN_CHANCE:
        return ""
    return f"chance of {kind.name} {chance:.0%}, usually {usual:.0%}"


def _probability(log_odds: float) -> float:
    return min(max(1 / (1 + exp(-log_odds)), 0.01), 0.99)
