"""Whether there is more wheeze, or there are more crackles, than usual."""

from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass
from math import exp, log, sqrt
from operator import attrgetter
from statistics import median

from lungwatch.analysis.report import CONTINUOUS, DISCONTINUOUS, Finding, Phase, PhaseName, Sound
from lungwatch.baseline.profile import Profile, ProfiledPhase
from lungwatch.baseline.usual import LARGEST_SIZE, NORM, Part, range_of, size_of

Phases = Sequence[Phase] | Sequence[ProfiledPhase]
_AMOUNT_LIMIT = 2.5  # in spreads
_ODDS_SPREAD, _ODDS_LIMIT = 1.4, 2.2  # in log odds, and in spreads
# The model often hears one kind as the other, so either, if usual, excuses a doubtful other.
_OTHER_KIND_MARGIN, _MOST_EXCUSED = 0.5, 1.5
# In log odds, where another model made the baseline and it cannot be scored again.
_OTHER_MODEL_MARGIN = 2
_ODDS_IF_FOUND, _ODDS_IF_NOT = 2, -4


@dataclass(frozen=True)
class SoundClass:
    name: str
    finding: Finding
    sounds: Set[Sound]
    likeliest_phases: tuple[PhaseName, PhaseName]  # the first wins a tie
    least_odds: float  # for a change, however clear the baseline
    first_margin: float  # over one recording, which may be a false alarm and so excuses little
    amount: Callable[[Profile], float | None]
    amount_spread: float  # of its square root
    amount_words: str

    def odds(self, profile: Profile) -> float:
        if profile.odds:
            return float(getattr(profile.odds, self.name))
        return _ODDS_IF_FOUND if self.is_found(profile) else _ODDS_IF_NOT

    def is_found(self, profile: Profile) -> bool:
        return profile.finding in (self.finding, "both")

    def root_amount(self, profile: Profile) -> float | None:
        amount = self.amount(profile)
        return None if amount is None else sqrt(amount)


WHEEZE = SoundClass(
    "wheeze",
    "continuous",
    CONTINUOUS,
    likeliest_phases=("expiration", "inspiration"),
    least_odds=-0.5,
    first_margin=1,
    amount=attrgetter("wheeze_share"),
    amount_spread=0.13,
    amount_words="{:.0%} of the time, usually {:.0%}",
)
CRACKLES = SoundClass(
    "crackles",
    "discontinuous",
    DISCONTINUOUS,
    likeliest_phases=("inspiration", "expiration"),
    least_odds=0.3,
    first_margin=2,
    amount=attrgetter("crackles_per_breath"),
    amount_spread=0.95,
    amount_words="{:.0f} a breath, usually {:.0f}",
)


def is_of_another_model(today: Profile, usual: Sequence[Profile]) -> bool:
    return len({each.odds and each.odds.model_version for each in (today, *usual)}) > 1


def sound_part(
    kind: SoundClass, today: Profile, phases: Phases, usual: Sequence[Profile], support: float = 0
) -> Part:
    """Only a rise counts. `support` is other evidence of this sound, in log odds."""
    is_stale = is_of_another_model(today, usual)
    limit = _odds_limit(kind, usual) + is_stale * _OTHER_MODEL_MARGIN
    # In the norm, the odds of the two kinds then add.
    size = min(exp((kind.odds(today) + support - limit) / NORM), LARGEST_SIZE)
    # Odds level off once a sound is certain, so its amount counts too.
    amounts = range_of(usual, kind.root_amount, lambda _: kind.amount_spread)
    amount = kind.root_amount(today)
    if amounts and amounts.centre and amount and kind.is_found(today) and not is_stale:
        by_amount = size_of(amounts.deviation(amount), _AMOUNT_LIMIT)
        if by_amount > size:
            words = kind.amount_words.format(amount**2, amounts.centre**2)
            return Part(by_amount, f"{kind.name} {words}")
    return Part(size, _counted(kind, phases, usual) or _as_chances(kind, today, usual))


def _odds_limit(kind: SoundClass, usual: Sequence[Profile]) -> float:
    odds = range_of(usual, kind.odds, lambda _: _ODDS_SPREAD)
    assert odds
    margin = (kind.first_margin + (odds.count - 1) * _ODDS_LIMIT * odds.spread) / odds.count
    either = median(log(exp(WHEEZE.odds(each)) + exp(CRACKLES.odds(each))) for each in usual)
    excused = min(either + _OTHER_KIND_MARGIN, _MOST_EXCUSED)
    return max(kind.least_odds, odds.centre + margin, excused)


def _counted(kind: SoundClass, phases: Phases, usual: Sequence[Profile]) -> str | None:
    """Such as "wheeze in 4 of 9 expirations, usually none", for the phase that gained the most."""

    def counts(name: PhaseName) -> tuple[int, int, int]:
        heard = [each.sound in kind.sounds for each in phases if each.phase == name]
        return sum(heard), round(len(heard) * _usual_share(kind, name, usual)), len(heard)

    name = max(kind.likeliest_phases, key=lambda name: counts(name)[0] - counts(name)[1])
    now, before, total = counts(name)
    if now <= before:
        return None
    return f"{kind.name} in {now} of {total} {name}{'s' * (total > 1)}, usually {before or 'none'}"


def _usual_share(kind: SoundClass, name: PhaseName, usual: Sequence[Profile]) -> float:
    heard = [p.sound in kind.sounds for each in usual for p in each.phases if p.phase == name]
    return sum(heard) / len(heard)


def _as_chances(kind: SoundClass, today: Profile, usual: Sequence[Profile]) -> str:
    now, before = (
        min(max(1 / (1 + exp(-odds)), 0.01), 0.99)
        for odds in (kind.odds(today), median(map(kind.odds, usual)))
    )
    return f"chance of {kind.name} {now:.0%}, usually {before:.0%}"
