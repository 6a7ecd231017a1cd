"""The rate's and the I:E's parts of the change score."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import exp, inf, log

from lungwatch.analysis.report import Bound, Figure, ie_ratio_as_written
from lungwatch.baseline.profile import Profile
from lungwatch.baseline.reference import ReferenceRange, ScorePart, part_size, reference_range

_Z_LIMIT = 2.6
# The prior standard deviation of log(rate): from day to day, and from counting few breaths. The
# second is divided by the square of their number.
_DAILY_SD, _COUNTING_SD = 0.1, 7
# In a recording this long, few breaths mean slow breathing and not a poor count. If they widened
# the range, slowing would hide itself.
_LONG_ENOUGH_S = 26
# Short clips of one child differ by this much. A baseline of them is never taken to vary more.
_LARGEST_BASELINE_SD = 0.22
_FAR_FACTOR = 1.5


@dataclass(frozen=True)
class _Measure:
    title: str
    figure: Figure
    format: Callable[[float], str]
    sd_factor: float  # its prior standard deviation over the rate's

    def value(self, profile: Profile) -> float | None:
        value: float | None = getattr(profile, self.figure)
        return value

    def log_value(self, profile: Profile) -> float | None:
        """None for paced breathing, whose pattern is not the patient's own."""
        value = self.value(profile)
        if value is None or profile.is_paced:
            return None
        return log(value)

    def prior_sd(self, profile: Profile) -> float:
        duration_s = 60 * profile.breaths / (profile.rate_per_min or inf)
        shortness = (_LONG_ENOUGH_S / max(duration_s, 1)) ** 4
        counting_sd = min(_COUNTING_SD / profile.breaths**2, _DAILY_SD * shortness)
        return self.sd_factor * max(_DAILY_SD, counting_sd)

    def log_range(self, reference: Sequence[Profile]) -> ReferenceRange | None:
        most = self.sd_factor * _LARGEST_BASELINE_SD
        return reference_range(
            reference, self.log_value, lambda each: min(self.prior_sd(each), most)
        )

    def describe(self, value: float, usual: float, side: str = "") -> str:
        today = " ".join(filter(None, (self.title, side, self.format(value))))
        return f"{today}, usually {self.format(usual)}"

    def z_of_bound(self, bound: Bound, usual: ReferenceRange) -> float:
        """Above zero only if all that the bound allows lies on one side of the usual value."""
        z_score = usual.z_score(log(bound.value), self.sd_factor * _DAILY_SD)
        return z_score if bound.side == "at least" else -z_score

    def changed_bound(self, today: Profile, usual: ReferenceRange) -> Bound | None:
        """Of a figure that was withheld, the bound that by itself shows a change, if one does."""
        bounds = [each for each in today.bounds if each.figure == self.figure and each.value]
        if today.is_paced or self.value(today) is not None or not bounds:
            return None
        furthest = max(bounds, key=lambda each: self.z_of_bound(each, usual))
        return furthest if self.z_of_bound(furthest, usual) >= _Z_LIMIT else None


_RATE = _Measure("rate", "rate_per_min", "{:.0f}".format, sd_factor=1)
_IE = _Measure("I:E", "ie_ratio", ie_ratio_as_written, sd_factor=1.3)


def rate_part(today: Profile, reference: Sequence[Profile]) -> ScorePart | None:
    return _score_part(_RATE, today, reference)


def ie_ratio_part(today: Profile, reference: Sequence[Profile]) -> ScorePart | None:
    return _score_part(_IE, today, reference)


def rate_ratio(today: Profile, reference: Sequence[Profile]) -> float | None:
    """Today's rate over the usual one. A bound that shows a change stands for the rate."""
    log_rate, usual = _RATE.log_value(today), _RATE.log_range(reference)
    if usual and (bound := _RATE.changed_bound(today, usual)):
        log_rate = log(bound.value)
    if log_rate is None or usual is None:
        return None
    return round(exp(log_rate - usual.centre), 2)


def usual_rates(reference: Sequence[Profile]) -> tuple[float, float] | None:
    """The slowest and fastest rates that do not by themselves make a change."""
    usual = _RATE.log_range(reference)
    return None if usual is None else usual.exp_limits(_Z_LIMIT, _DAILY_SD)


def pattern_notes(today: Profile, reference: Sequence[Profile]) -> list[str]:
    """What could not be compared, and why."""
    notes = []
    for measure in (_RATE, _IE):
        if not any(map(measure.value, reference)):
            notes.append(f"{measure.title} not compared, since the baseline has none")
        elif measure.value(today) is None and not _score_part(measure, today, reference):
            notes.append(f"{measure.title} not compared, since it could not be measured")
    rate, ratio = rate_part(today, reference), rate_ratio(today, reference)
    if rate and ratio and rate.size < 1 and not 1 / _FAR_FACTOR <= ratio <= _FAR_FACTOR:
        notes.append("too few breaths to be sure that the rate has changed; record for 30 s")
    return notes


def _score_part(
    measure: _Measure, today: Profile, reference: Sequence[Profile]
) -> ScorePart | None:
    """A fall counts as a rise does, since a tiring patient slows."""
    log_value, usual = measure.log_value(today), measure.log_range(reference)
    if usual and (bound := measure.changed_bound(today, usual)):
        reason = measure.describe(bound.value, exp(usual.centre), bound.side)
        return ScorePart(part_size(measure.z_of_bound(bound, usual), _Z_LIMIT), reason)
    if log_value is None or usual is None:
        return None
    z_score = usual.z_score(log_value, measure.prior_sd(today))
    reason = measure.describe(exp(log_value), exp(usual.centre))
    return ScorePart(part_size(abs(z_score), _Z_LIMIT), reason)
