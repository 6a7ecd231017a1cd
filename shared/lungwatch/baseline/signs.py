"""How each sign moved between two recordings of one sitting.

Unless its comment says otherwise, a limit is passed in each direction by about 2 to 4% of the
pairs of like recordings of one child and site, among SPRSound's tuning children.
"""

from dataclasses import dataclass
from hashlib import sha256
from math import log
from typing import Literal

import numpy as np

from lungwatch.analysis.front_end import RATE_HZ, log_mel_frames
from lungwatch.analysis.report import Report
from lungwatch.baseline.profile import Profile
from lungwatch.baseline.sounds import CRACKLES, WHEEZE, SoundClass
from lungwatch.baseline.states import WELL, nearest_state, state_prototype
from lungwatch.baseline.stored import BaselineContent
from lungwatch.kernels.arrays import Int32s
from lungwatch.kernels.spectra import STEPS_PER_DB
from lungwatch.timeseries.rolling_stats import percentile

Trend = Literal["better", "same", "worse"]

_LOG_ODDS_LIMITS = {WHEEZE: 2.5, CRACKLES: 3}  # for a sound that is heard in only one
_ROOT_AMOUNT_LIMITS = {WHEEZE: 0.2, CRACKLES: 1.6}  # for one that is heard in both
_TONES_FACTOR, _BURSTS_FACTOR = 2.5, 6
_CLEAREST = 600  # a larger model error swings widely between two recordings of one loud sound
_STATES_FACTOR = 2  # 9% pass it, where each prototype is of one recording
# SPRSound has only short clips. Between their two factors, it is unknown whether the rate moved.
_SHORT_S, _SHORT_RATE_FACTORS = 18, (1.5, 2)
_RATE_FACTOR = 1.3  # about two standard deviations of the change score's rate
SLIGHT_RATE_FACTOR = 1.15  # enough, where it would be dangerous to miss it
_BREATH_BANDS = slice(2, 16)  # 160 to 550 Hz
_MOST_INSPIRATIONS = 60  # for the loudness, so that a long recording takes little memory


@dataclass(frozen=True)
class Snapshot:
    """All that a comparison needs of one recording. It holds no audio."""

    report: Report
    profile: Profile | None  # this and the loudness are None if the recording was refused
    loudness_db: float | None  # of breathing in. Only its changes mean anything
    digest: str  # of the sound

    @property
    def own_rate_per_min(self) -> float | None:
        """None for paced breathing too, whose rate is not the patient's own."""
        return None if self.profile and self.profile.is_paced else self.report.rate_per_min

    def has(self, kind: SoundClass) -> bool:
        return self.profile is not None and kind.is_found(self.profile)


@dataclass(frozen=True)
class RateLimits:
    """In breaths a minute. Beyond `slow` and `fast`, a rate is urgent."""

    slow: float
    lowest_normal: float
    fast: float


@dataclass(frozen=True)
class Sign:
    trend: Trend | None  # None if it cannot be said
    before: float | str | None
    after: float | str | None
    text: str


def snapshot_of(sound: Int32s, report: Report, profile: Profile | None) -> Snapshot:
    """`profile` is None if the recording is not usable."""
    loudness_db = None if profile is None else _loudness_db(sound, report)
    digest = sha256(np.ascontiguousarray(sound).data).hexdigest()
    return Snapshot(report, profile, loudness_db, digest)


def sound_sign(kind: SoundClass, before: Profile, after: Profile) -> Sign:
    """Its odds say whether a sound came or went. Its amount says whether it grew."""
    amounts = kind.amount(before), kind.amount(after)
    is_found = kind.is_found(before), kind.is_found(after)
    if not any(is_found):
        return Sign("same", *amounts, f"no {kind.name} heard before or after")
    if all(is_found):
        rise = (kind.root_amount(after) or 0) - (kind.root_amount(before) or 0)
        trend = _trend(rise, _ROOT_AMOUNT_LIMITS[kind])
        # An amount that was too much to measure may be any larger one.
        if kind.is_past_range(after if trend == "better" else before):
            trend = "same"
    else:
        rise = kind.log_odds(after) - kind.log_odds(before)
        # The finding comes from more than the odds, and they must not contradict it.
        trend = _trend(max(rise, 0) if is_found[1] else min(rise, 0), _LOG_ODDS_LIMITS[kind])
    first, second = (_describe_amount(kind, each) for each in (before, after))
    doubt = ", which is no clear change" if trend == "same" else ""
    return Sign(trend, *amounts, f"{kind.name} {first} before, and {second} after{doubt}")


def rate_sign(before: Snapshot, after: Snapshot, limits: RateLimits) -> Sign:
    """Slower is better, but only down to the normal range: a tiring patient slows too."""
    first, second = before.own_rate_per_min, after.own_rate_per_min
    if not first or not second:
        when = " or ".join(
            name for name, rate in (("before", first), ("after", second)) if not rate
        )
        return Sign(None, first, second, f"the patient's own rate was not measured {when}")
    text, rise = f"rate {first:.0f} before, and {second:.0f} after", log(second / first)
    if round(min(first, second)) < limits.slow:
        trend = _trend(-rise, log(SLIGHT_RATE_FACTOR))
        return Sign("worse" if round(second) > limits.fast else trend, first, second, text)
    is_short = min(each.report.duration_s or 0 for each in (before, after)) < _SHORT_S
    unsure, sure = _SHORT_RATE_FACTORS if is_short else (_RATE_FACTOR, _RATE_FACTOR)
    if log(unsure) <= abs(rise) < log(sure):
        return Sign(None, first, second, f"{text}, but it takes 30 s of sound to be sure of that")
    trend = _trend(rise, log(sure))
    if trend == "better" and round(second) < limits.lowest_normal:
        return Sign(None, first, second, f"{text}, which is under the normal range")
    doubt = ", which is no clear change" if trend == "same" and abs(second - first) >= 2 else ""
    return Sign(trend, first, second, text + doubt)


def error_signs(before: Profile, after: Profile) -> tuple[Sign | None, Sign | None]:
    """The sliding model error's tones, and its bursts. Each recording is the other's prototype."""
    first, second = before.errors, after.errors
    if first is None or second is None:
        return None, None
    tones = first.tones + first.steady_error(second), second.tones + second.steady_error(first)
    return (
        _error_sign(*tones, _TONES_FACTOR, "whistling or humming"),
        _error_sign(first.bursts, second.bursts, _BURSTS_FACTOR, "clicking or rubbing"),
    )


def prototype_sign(before: Profile, after: Profile, baseline: BaselineContent) -> Sign | None:
    """It counts a clear move between the well state and another. Those others have no order."""
    if not baseline.states:
        return None
    well = state_prototype(WELL, baseline.recordings)
    first, second = (nearest_state(well, baseline.states, each)[0] for each in (before, after))
    rise = _log_ratio_to_well(second.model_errors) - _log_ratio_to_well(first.model_errors)
    has_crossed = (first.name == WELL) != (second.name == WELL)
    trend = _trend(rise if has_crossed else 0, log(_STATES_FACTOR))
    was, now = ("usual" if each.name == WELL else each.name for each in (first, second))
    text = f"nearest to this patient's {was} sound before and after"
    if first.name != second.name:
        doubt = ", which is no clear change" if trend == "same" else ""
        text = f"nearest to this patient's {was} sound before, and their {now} sound after{doubt}"
    return Sign(trend, first.name, second.name, text)


def _trend(rise: float, limit: float) -> Trend:
    if abs(rise) < limit:
        return "same"
    return "worse" if rise > 0 else "better"


def _error_sign(before: float, after: float, factor: float, sound: str) -> Sign:
    trend = _trend(log(min(after, _CLEAREST) / min(before, _CLEAREST)), log(factor))
    how = {"better": "much less", "same": "no clear change in", "worse": "much more"}[trend]
    return Sign(trend, round(before, 1), round(after, 1), f"{how} {sound} in the breath sound")


def _log_ratio_to_well(errors: dict[str, float]) -> float:
    """Above zero where another state is nearer than the well one."""
    return log(errors[WELL] / min(error for name, error in errors.items() if name != WELL))


def _describe_amount(kind: SoundClass, profile: Profile) -> str:
    if not kind.is_found(profile):
        return "not heard"
    amount, side = kind.amount(profile) or 0, "at least " if kind.is_past_range(profile) else ""
    if kind is CRACKLES:
        return f"{side}{amount:.1f} a breath"
    return f"{side}{amount:.0%} of the time" if amount >= 0.01 else "under 1% of the time"


def _loudness_db(sound: Int32s, report: Report) -> float:
    """The median over the bands, since a wheeze fills few of them, and must not count as breath."""
    inspirations = [each for each in report.phases if each.phase == "inspiration"]
    frames = [
        log_mel_frames(sound[round(each.start_s * RATE_HZ) : round(each.end_s * RATE_HZ)])
        for each in inspirations[:: len(inspirations) // _MOST_INSPIRATIONS + 1]
    ]
    levels = percentile(np.concatenate(frames)[:, _BREATH_BANDS], 75)
    return round(int(percentile(levels, 50)) / STEPS_PER_DB, 1)
