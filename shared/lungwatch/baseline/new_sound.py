"""What the sliding model error hears that is new for this patient: how much, and where."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log, sqrt

import numpy as np

from lungwatch.analysis.features import STEPS_PER_S
from lungwatch.analysis.report import NewSound, NewSoundKind
from lungwatch.baseline.profile import Profile
from lungwatch.baseline.reference import ReferenceRange, ScorePart, part_size, range_of
from lungwatch.baseline.sliding import ErrorSummary, SlidingErrors, pooled
from lungwatch.baseline.sounds import CRACKLES, WHEEZE, SoundClass
from lungwatch.kernels.arrays import Q8, Int64s
from lungwatch.timeseries.rolling_stats import running_percentile, true_runs

# The error says how clear a sound is, and not how ill the patient is. So its part levels off.
_LARGEST_SIZE = 2
_MARKED_Z, _CLEAR_FACTOR = 2, 2
_MOST_Z_PER_SD_OF_RISE = 3
_MOST_MARKS = 20  # of each kind, so that a reading stays small
_BRIDGED_STEPS = 5
_SHORTEST_MARK_STEPS = 2


@dataclass(frozen=True)
class ErrorKind:
    """Tones or bursts. The typical error and its spread are of SPRSound's normal recordings."""

    name: NewSoundKind
    sound: SoundClass  # what it is likeliest to be
    typical: float
    prior_sd: float  # of its logarithm
    z_limit: float  # for a change that the network does not hear
    log_odds_per_sd: float  # what it adds to the network's odds of that sound
    if_unnamed: str
    if_usual: str


TONES = ErrorKind(
    "tone",
    WHEEZE,
    typical=42,
    prior_sd=0.25,
    z_limit=6,
    log_odds_per_sd=0.8,
    if_unnamed="a whistling or humming sound that is new for this patient",
    if_usual="a louder wheeze than usual",
)
BURSTS = ErrorKind(
    "bursts",
    CRACKLES,
    typical=18,
    prior_sd=0.55,
    z_limit=6,
    log_odds_per_sd=0.15,
    if_unnamed="a clicking or rubbing sound on breathing in that is new for this patient",
    if_usual="louder crackles than usual",
)


@dataclass(frozen=True)
class ErrorComparison:
    """Today's model error of one kind, beside the baseline's."""

    kind: ErrorKind
    error: float
    usual: ReferenceRange | None  # of its logarithm. None if the baseline cannot say
    least: float | None  # of the errors of the baseline's own recordings, if it holds them
    steady_error: float = 0  # the part of `error` that lasts all through

    @property
    def z_score(self) -> float:
        if self.usual is None:
            return 0
        z_score = self.usual.z_score(log(self.error))
        if self.least is None:
            return z_score
        # However untypical, what every recording of the baseline had is not new.
        return min(z_score, _MOST_Z_PER_SD_OF_RISE * log(self.error / self.least) / self.usual.sd)

    @property
    def is_new(self) -> bool:
        return self.z_score >= _MARKED_Z

    @property
    def added_log_odds(self) -> float:
        """It can only confirm: a sound that the network hears may be out of its reach."""
        return self.kind.log_odds_per_sd * min(max(self.z_score, 0), self.kind.z_limit)

    def part(self, today: Profile, reference: Sequence[Profile], if_named: str) -> ScorePart:
        """`if_named` is the reason that the network gives for this sound."""
        reason = self.kind.if_unnamed
        if self.kind.sound.is_found(today):
            is_usual = any(map(self.kind.sound.is_found, reference))
            reason = self.kind.if_usual if is_usual else if_named or reason
        return ScorePart(min(part_size(self.z_score, self.kind.z_limit), _LARGEST_SIZE), reason)

    def marks(self, errors: Int64s) -> list[NewSound]:
        """The longest stretches in which each step's error is as unusual as the recording's."""
        if self.usual is None or not self.is_new:
            return []
        _, limit = self.usual.exp_limits(_MARKED_Z)
        # Beside a loud new sound, the chance peaks of plain breath are not worth a mark.
        limit = max(limit, min(sqrt(limit * self.error), _CLEAR_FACTOR * limit))
        is_new = (errors > 0) & (errors >= (limit - self.steady_error) * Q8)
        widened = running_percentile(is_new.astype(np.int16), _BRIDGED_STEPS, 100)
        stretches = true_runs(running_percentile(widened, _BRIDGED_STEPS, 0) > 0).tolist()
        stretches.sort(key=lambda each: each[0] - each[1])
        long_enough = [each for each in stretches if each[1] - each[0] >= _SHORTEST_MARK_STEPS]
        return [
            NewSound(start / STEPS_PER_S, end / STEPS_PER_S, self.kind.name)
            for start, end in (long_enough or stretches)[:_MOST_MARKS]
        ]


def compare_errors(
    today: ErrorSummary, reference: Sequence[Profile]
) -> tuple[ErrorComparison, ErrorComparison]:
    """Of the tones, and of the bursts."""
    known = [each.errors for each in reference if each.errors]
    steady_error = today.steady_error(pooled(known)) if known else 0
    tones, bursts = [each.tones for each in known], [each.bursts for each in known]
    return (
        ErrorComparison(
            TONES,
            today.tones + steady_error,
            _usual(TONES, tones, reference),
            min(tones, default=None),
            steady_error,
        ),
        ErrorComparison(
            BURSTS, today.bursts, _usual(BURSTS, bursts, reference), min(bursts, default=None)
        ),
    )


def new_sounds(
    tones: ErrorComparison, bursts: ErrorComparison, errors: SlidingErrors, end_s: float
) -> tuple[NewSound, ...]:
    marks = sorted([*tones.marks(errors.tones), *bursts.marks(errors.bursts)])
    return tuple(NewSound(each.start_s, min(each.end_s, end_s), each.kind) for each in marks)


def _usual(
    kind: ErrorKind, errors: Sequence[float], reference: Sequence[Profile]
) -> ReferenceRange | None:
    """An older baseline holds no errors. Other people's serve, unless it has this sound."""
    has_the_sound = any(map(kind.sound.is_found, reference))
    logs = [log(each) for each in errors]
    if has_the_sound:
        return range_of(logs, kind.prior_sd) if logs else None
    # One recording may hold a voice or a knock, so its error alone says little of what is usual.
    typical = log(kind.typical)
    return range_of([*(logs or [typical]), typical], kind.prior_sd)
