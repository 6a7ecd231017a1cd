"""What a patient enters at home, and the concerns that it raises. docs/nurse.md has the sources."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import log
from typing import Annotated, Literal

from msgspec import Meta

from lungwatch.baseline.before_after import Verdict
from lungwatch.limits import MAX_FLOW_L_MIN, MAX_TEXT_CHARACTERS, MAX_TEXTS
from lungwatch.triage.concerns import Concern, EntryKind, Level
from lungwatch.triage.limits import AgeGroup

# "severe" is too breathless to talk, feed or walk.
Breathlessness = Literal["usual", "worse", "severe"]
# The last two are of sputum.
Cough = Literal["usual", "more", "coloured", "blood"]
Feeling = Literal["better", "same", "worse"]

# What can be entered at all.
PUFFS, SATURATION_PERCENT, TEMPERATURE_C, PEAK_FLOW_L_MIN = (
    (0, 200),
    (30, 100),
    (28, 45),
    (20, 1000),
)
PeakFlow = Annotated[int, Meta(ge=PEAK_FLOW_L_MIN[0], le=PEAK_FLOW_L_MIN[1])]
_Puffs = Annotated[int, Meta(ge=PUFFS[0], le=PUFFS[1])]
_Saturation = Annotated[int, Meta(ge=SATURATION_PERCENT[0], le=SATURATION_PERCENT[1])]
_Temperature = Annotated[float, Meta(ge=TEMPERATURE_C[0], le=TEMPERATURE_C[1])]
_Litres = Annotated[float, Meta(ge=0, le=15)]
_Id = Annotated[str, Meta(max_length=64)]
_Texts = Annotated[
    tuple[Annotated[str, Meta(max_length=MAX_TEXT_CHARACTERS)], ...], Meta(max_length=MAX_TEXTS)
]

UNFINISHED = "unfinished"  # the detail of a reliever test with no second reading
# Of a blow. They say nothing of the patient, and no other blow would mend them.
SENSOR_FAULTS = ("clipped", "impossible_volume", "slow_sampling")
FEVER_C, _HIGH_FEVER_C, COLD_C = 38, 40, 35
_INFANTS: tuple[AgeGroup, ...] = ("under 2 months", "under 1 year")
LOW_PEAK_FLOW_PERCENT, SEVERE_PEAK_FLOW_PERCENT = 80, 50  # of the personal best
_URGENT_PUFFS = 10  # or over twice the limit, if that is more
# Each of these adds 1 to the severity.
_SATURATION_STEP_PERCENT, _TEMPERATURE_STEP_C, _PEAK_FLOW_STEP_PERCENT = 3, 1, 15
_PUFFS_STEP = 2  # as a factor


@dataclass(frozen=True, kw_only=True)
class Answers:
    """The patient's own word. None is a question that was not answered."""

    is_worried: bool | None = None
    breathlessness: Breathlessness | None = None
    woke_at_night: bool | None = None
    cough: Cough | None = None
    reliever_puffs: _Puffs | None = None  # in the last 24 hours
    saturation_percent: _Saturation | None = None
    temperature_c: _Temperature | None = None
    peak_flow_l_min: PeakFlow | None = None

    def __post_init__(self) -> None:
        if all(each is None for each in vars(self).values()):
            raise ValueError("no question was answered")


@dataclass(frozen=True, kw_only=True)
class RelieverTest:
    """Two readings, with the reliever between them."""

    before_id: _Id
    after_id: _Id | None = None  # this and the verdict are None if the test was not finished
    verdict: Verdict | None = None
    reasons: _Texts = ()
    cautions: _Texts = ()
    may_be_silent_chest: bool = False
    feeling: Feeling | None = None  # by the patient's own word
    waited_s: Annotated[float, Meta(ge=0, le=1e10)] | None = None  # None after a power cut

    def __post_init__(self) -> None:
        if (self.after_id is None) != (self.verdict is None):
            raise ValueError("a reliever test has a verdict if, and only if, it was finished")


@dataclass(frozen=True, kw_only=True)
class Spirometry:
    """The best figures of one sitting's forced expirations. None where no blow gave one."""

    blows: Annotated[int, Meta(ge=0, le=20)]  # 0 if they tried, and none was found
    acceptable_blows: Annotated[int, Meta(ge=0, le=20)]
    is_repeatable: bool = False
    fev1_l: _Litres | None = None
    fvc_l: _Litres | None = None
    pef_l_s: Annotated[float, Meta(ge=0, le=MAX_FLOW_L_MIN / 60)] | None = None
    faults: _Texts = ()  # why the others were not acceptable


@dataclass(frozen=True, kw_only=True)
class EntryContent:
    """It holds just one of its three parts."""

    answers: Answers | None = None
    reliever_test: RelieverTest | None = None
    spirometry: Spirometry | None = None
    # As the device knew it then, so that the home and the clinic give the same share.
    best_peak_flow_l_min: PeakFlow | None = None

    def __post_init__(self) -> None:
        parts = (self.answers, self.reliever_test, self.spirometry)
        if sum(each is not None for each in parts) != 1:
            raise ValueError("an entry holds answers, a reliever test or spirometry")

    @property
    def peak_flow_l_min(self) -> int | None:
        if self.spirometry and self.spirometry.pef_l_s is not None:
            return round(60 * self.spirometry.pef_l_s)
        return self.answers.peak_flow_l_min if self.answers else None

    @property
    def percent_of_best(self) -> int | None:
        return self.percent_of(self.best_peak_flow_l_min)

    def percent_of(self, best: int | None) -> int | None:
        peak = self.peak_flow_l_min
        return None if peak is None or best is None else round(100 * peak / best)


@dataclass(frozen=True)
class EntryLimits:
    """The care plan's. Someone with COPD may have a lower usual saturation."""

    least_saturation_percent: Annotated[int, Meta(ge=70, le=98)] = 92
    most_puffs: Annotated[int, Meta(ge=0, le=50)] = 4  # of the reliever, in 24 hours
    best_peak_flow_l_min: PeakFlow | None = None


DEFAULT_ENTRY_LIMITS = EntryLimits()


@dataclass(frozen=True)
class EntryObservation:
    """An entry, as the rule sees it."""

    entry_id: str
    time_s: float
    content: EntryContent
    limits: EntryLimits = DEFAULT_ENTRY_LIMITS
    age_group: AgeGroup | None = None

    def concern(
        self,
        kind: EntryKind,
        level: Level,
        severity: float = 1,
        value: float | None = None,
        limit: float | None = None,
        details: tuple[str, ...] = (),
    ) -> Concern:
        return Concern(
            kind, None, level, severity, self.time_s, self.entry_id, value, limit, details
        )


def findings_in(entry: EntryObservation) -> dict[EntryKind, Concern | None]:
    """Each kind that the entry speaks of, with its concern, or None where it gives no cause."""
    content = entry.content
    found: dict[EntryKind, Concern | None] = {}
    if content.answers:
        found.update(_symptoms(entry, content.answers))
        found.update(_measurements(entry, content.answers))
    # The plan's best may have been set, or have reached the device, only after the entry.
    best = content.best_peak_flow_l_min or entry.limits.best_peak_flow_l_min
    if (percent := content.percent_of(best)) is not None:
        found["peak-flow"] = _peak_flow_concern(entry, percent)
    # A kind of its own, so that it cannot take the place of a very low peak flow.
    if content.peak_flow_l_min is not None:
        found["no-good-blow"] = None
    elif content.spirometry and set(content.spirometry.faults).isdisjoint(SENSOR_FAULTS):
        found["no-good-blow"] = entry.concern("no-good-blow", "review")
    if content.reliever_test:
        found["reliever"] = _reliever_concern(entry, content.reliever_test)
    return found


def concerns_in_entry(entry: EntryObservation) -> list[Concern]:
    return [each for each in findings_in(entry).values() if each]


def _symptoms(
    entry: EntryObservation, answers: Answers
) -> Iterator[tuple[EntryKind, Concern | None]]:
    if answers.is_worried is not None:
        yield "worried", entry.concern("worried", "urgent") if answers.is_worried else None
    if answers.woke_at_night is not None:
        concern = entry.concern("night-waking", "review")
        yield "night-waking", concern if answers.woke_at_night else None
    graded: dict[str, tuple[Level, float]] = {
        "worse": ("review", 1),
        "severe": ("urgent", 3),
        "more": ("review", 1),
        "coloured": ("review", 2),
        "blood": ("urgent", 3),
    }
    chosen: dict[EntryKind, str | None] = {
        "breathless": answers.breathlessness,
        "cough": answers.cough,
    }
    for kind, answer in chosen.items():
        if answer == "usual":
            yield kind, None
        elif answer:
            yield kind, entry.concern(kind, *graded[answer], details=(answer,))


def _measurements(
    entry: EntryObservation, answers: Answers
) -> Iterator[tuple[EntryKind, Concern | None]]:
    if answers.reliever_puffs is not None:
        yield "puffs", _puffs_concern(entry, answers.reliever_puffs)
    if answers.saturation_percent is not None:
        yield "saturation", _saturation_concern(entry, answers.saturation_percent)
    if answers.temperature_c is not None:
        yield "temperature", _temperature_concern(entry, answers.temperature_c)


def _puffs_concern(entry: EntryObservation, puffs: int) -> Concern | None:
    most = entry.limits.most_puffs
    if puffs <= most:
        return None
    level: Level = "urgent" if puffs >= _URGENT_PUFFS and puffs > 2 * most else "review"
    return entry.concern("puffs", level, 1 + log(puffs / (most + 1), _PUFFS_STEP), puffs, most)


def _saturation_concern(entry: EntryObservation, percent: int) -> Concern | None:
    least = entry.limits.least_saturation_percent
    if percent >= least:
        return None
    severity = 1 + (least - 1 - percent) / _SATURATION_STEP_PERCENT
    return entry.concern("saturation", "urgent", severity, percent, least)


def _temperature_concern(entry: EntryObservation, celsius: float) -> Concern | None:
    if celsius < COLD_C:
        severity = 1 + (COLD_C - celsius) / _TEMPERATURE_STEP_C
        return entry.concern("temperature", "urgent", severity, celsius, COLD_C)
    if celsius < FEVER_C:
        return None
    is_urgent = celsius >= _HIGH_FEVER_C or entry.age_group in _INFANTS
    level: Level = "urgent" if is_urgent else "review"
    severity = 1 + (celsius - FEVER_C) / _TEMPERATURE_STEP_C
    return entry.concern("temperature", level, severity, celsius, FEVER_C)


def _peak_flow_concern(entry: EntryObservation, percent: int) -> Concern | None:
    if percent >= LOW_PEAK_FLOW_PERCENT:
        return None
    severity = 1 + (LOW_PEAK_FLOW_PERCENT - percent) / _PEAK_FLOW_STEP_PERCENT
    if percent <= SEVERE_PEAK_FLOW_PERCENT:
        return entry.concern("peak-flow", "urgent", severity, percent, SEVERE_PEAK_FLOW_PERCENT)
    return entry.concern("peak-flow", "review", severity, percent, LOW_PEAK_FLOW_PERCENT)


def _reliever_concern(entry: EntryObservation, test: RelieverTest) -> Concern | None:
    """Its one detail is the outcome. Either the patient or the device can say "no better"."""
    if test.may_be_silent_chest:
        return entry.concern("reliever", "urgent", 3, details=("silent chest",))
    if "worse" in (test.verdict, test.feeling):
        return entry.concern("reliever", "urgent", 2, details=("worse",))
    if "same" in (test.verdict, test.feeling):
        return entry.concern("reliever", "urgent", 1, details=("no better",))
    if test.verdict is None:
        return entry.concern("reliever", "review", details=(UNFINISHED,))
    if test.verdict == "cannot tell":
        # A wheeze that goes is often more than two recordings can prove, so their word counts.
        level: Level = "review" if test.feeling == "better" else "urgent"
        return entry.concern("reliever", level, details=("cannot tell",))
    return None
