"""When an episode begins and ends. It lasts until each of its concerns is shown to be over."""

from dataclasses import dataclass, field, replace
from math import inf

from lungwatch._report import Report

DAY_S = 86400
_CALM_READINGS, _CALM_S = 3, 2 * DAY_S
# An episode that nothing could end must not hide the next.
_APART_S = 7 * DAY_S
_TELLING_SIZE = 0.6  # of a part of the change score


@dataclass(frozen=True)
class Sign:
    """What one reading means to an episode."""

    report: Report
    taken_s: float
    site: str | None
    reasons: dict[str, str]  # to alert, by their kind
    is_late: bool
    is_drained: bool  # of the evidence of change


@dataclass(frozen=True)
class _Concern:
    site: str | None  # calm elsewhere says nothing of it
    measures: frozenset[str]  # nor does a reading without these
    last_s: float
    calm_readings: int = 0


@dataclass(frozen=True)
class Episode:
    began_s: float
    last_reason_s: float
    reasons: dict[str, str]  # the latest words, for each kind at each site
    concerns: tuple[_Concern, ...]  # one for each site that is not yet calm
    ended_s: float | None = None
    steps: dict[str, int] = field(default_factory=dict)  # the worst of each measure

    def is_worse_than(self, before: "Episode") -> bool:
        is_further = any(step > before.steps.get(key, -inf) for key, step in self.steps.items())
        return is_further or bool(self.reasons.keys() - before.reasons.keys())

    @property
    def kinds(self) -> list[str]:
        return sorted({key.split("'")[1] for key in self.reasons})

    @property
    def is_open(self) -> bool:
        return self.ended_s is None


def next_episode(last: Episode | None, sign: Sign) -> Episode | None:
    """The latest one, open or ended."""
    if sign.reasons and (last is None or _is_apart(last, sign)):
        last = Episode(sign.taken_s, sign.taken_s, {}, ())
    if last is None or not last.is_open:
        return last
    here = next((each for each in last.concerns if each.site == sign.site), None)
    concerns = (*(each for each in last.concerns if each is not here), *_next_at_site(here, sign))
    told = _told(sign)
    steps = {key: max(step, last.steps.get(key, step)) for key, step in _steps(sign).items()}
    return Episode(
        last.began_s,
        max(last.last_reason_s, sign.taken_s) if told else last.last_reason_s,
        told | last.reasons if sign.is_late else last.reasons | told,
        concerns,
        None if concerns else sign.taken_s,
        last.steps | steps,
    )


def _told(sign: Sign) -> dict[str, str]:
    return {repr((kind, sign.site)): words for kind, words in sign.reasons.items()}


def _steps(sign: Sign) -> dict[str, int]:
    """Coarse, so that only a clear worsening brings back an alert that was set aside."""
    report = sign.report
    steps: dict[str, int] = {}
    if "rate" in sign.reasons and (rate := round(report.rate_per_min or 0)):
        steps |= {"fast": rate // 5, "slow": -(min(rate, 20) // 2)}
    if "wheeze" in sign.reasons:
        steps["wheeze"] = int(4 * (report.wheeze_share or 0))
    if "change" in sign.reasons:
        steps |= dict.fromkeys(_measured_in_change(report, 1) - {"change of spectrum"}, 1)
    return steps


def _is_apart(last: Episode, sign: Sign) -> bool:
    if last.ended_s is None:
        return sign.taken_s - last.last_reason_s > _APART_S
    is_known = sign.is_late and _told(sign).keys() <= last.reasons.keys()
    return not (is_known and last.began_s - _CALM_S <= sign.taken_s <= last.ended_s)


def _next_at_site(concern: _Concern | None, sign: Sign) -> tuple[_Concern, ...]:
    change = sign.report.change
    if sign.reasons or (change and change.changed):
        before = concern or _Concern(sign.site, frozenset(), sign.taken_s)
        measures = before.measures | (sign.reasons.keys() & {"rate"})
        if change and change.changed:
            measures |= _measured_in_change(sign.report, _TELLING_SIZE)
        return (_Concern(sign.site, frozenset(measures), max(before.last_s, sign.taken_s)),)
    if concern is None:
        return ()
    if sign.is_late or not _can_clear(sign.report, concern):
        return (concern,)
    calm = concern.calm_readings + 1
    has_lasted = calm >= _CALM_READINGS and sign.taken_s - concern.last_s >= _CALM_S
    return () if has_lasted and sign.is_drained else (replace(concern, calm_readings=calm),)


def _can_clear(report: Report, concern: _Concern) -> bool:
    measured = _measured_in_change(report, 0) | ({"rate"} if report.rate_per_min else set())
    return report.quality.usable and concern.measures <= measured


def _measured_in_change(report: Report, least_size: float) -> set[str]:
    if not report.change:
        return set()
    sizes = {name: size for name, size in vars(report.change.parts).items() if size is not None}
    return {"change", *(f"change of {name}" for name in sizes if sizes[name] >= least_size)}
