"""The history's charts. What was not measured, or has no date, gets no point."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

from lungwatch.analysis.report import Bound, Figure
from lungwatch.protocol.messages import Entry
from lungwatch_device.language import _
from lungwatch_device.panel.interface import Record
from lungwatch_device.web.exchange import Snapshot
from lungwatch_device.web.findings import with_side
from lungwatch_device.web.times import PageClock

DAYS = 30
_WIDTH, _HEIGHT = 270, 90
_OF_A_REPORT: dict[str, Figure] = {
    "rate": "rate_per_min",
    "pulse": "heart_rate_per_min",
    "wheeze": "wheeze_share",
}


@dataclass(frozen=True)
class Chart:
    title: str
    dates: list[datetime]
    values: list[int]
    bounds: list[Bound | None]  # for each value, if it is only the least or the most that it can be
    limit: float | None
    bottom: float
    top: float

    @property
    def points(self) -> list[tuple[float, float]]:
        span = max(self.dates) - min(self.dates)
        shares = [(each - self.dates[0]) / span if span else 1 for each in self.dates]
        return [(round(_WIDTH * x, 1), self.y(y)) for x, y in zip(shares, self.values, strict=True)]

    @property
    def summary(self) -> str:
        pairs = list(zip(self.values, self.bounds, strict=True))
        # Of equal values, a bound lies further out than a measurement.
        lowest = min(pairs, key=lambda pair: (pair[0], pair[1] is None))
        highest = max(pairs, key=lambda pair: (pair[0], pair[1] is not None))
        return _(
            "Latest {latest}, lowest {lowest}, highest {highest}.",
            latest=with_side(*pairs[-1]),
            lowest=with_side(*lowest),
            highest=with_side(*highest),
        )

    def y(self, value: float) -> float:
        return round(_HEIGHT * (self.top - value) / (self.top - self.bottom), 1)


def charts(snapshot: Snapshot, clock: PageClock) -> Iterator[Chart]:
    since = clock.now - timedelta(days=DAYS) if clock.now else None
    series: dict[str, list[tuple[datetime, int, Bound | None]]] = {}
    for record in snapshot.records:
        if (date := clock.time_of(record.taken)) and (since is None or date >= since):
            for name, value in _figures(record).items():
                if value is not None:
                    point = date, round(value), _bound_on(record, name)
                    series.setdefault(name, []).append(point)
    limits, least_saturation = snapshot.limits, snapshot.plan.limits.least_saturation_percent
    # With each title, its limit and the least range to draw, so that a small step looks small.
    for name, title, limit, low, high in (
        ("rate", _("Breaths a minute"), limits.fast_per_min, 0, 30),
        ("wheeze", _("Wheeze, % of the time"), limits.wheeze_percent, 0, 30),
        ("pulse", _("Heartbeats a minute"), limits.fast_pulse_per_min, 40, 120),
        ("peak flow", _("Peak flow, L/min"), None, 0, 200),
        ("fev1", _("Blown in the first second (FEV1), mL"), None, 0, 1000),
        ("saturation", _("Oxygen, %"), least_saturation, 85, 100),
        ("puffs", _("Puffs of reliever taken in 24 hours"), None, 0, 10),
    ):
        if points := sorted(series.get(name, []), key=lambda point: point[:2]):
            dates, values, bounds = map(list, zip(*points, strict=True))
            drawn = [low, high, limit or low, *values]
            yield Chart(title, dates, values, bounds, limit, min(drawn), max(drawn))


def _bound_on(record: Record, name: str) -> Bound | None:
    return None if isinstance(record, Entry) else record.report.bound_on(_OF_A_REPORT[name])


def _figures(record: Record) -> dict[str, float | None]:
    if isinstance(record, Entry):
        answers, blown = record.content.answers, record.content.spirometry
        return {
            "peak flow": record.content.peak_flow_l_min,
            "fev1": 1000 * blown.fev1_l if blown and blown.fev1_l else None,
            "saturation": answers.saturation_percent if answers else None,
            "puffs": answers.reliever_puffs if answers else None,
        }
    figures = {name: record.report.value_or_bound(each) for name, each in _OF_A_REPORT.items()}
    share = figures["wheeze"]
    return figures | {"wheeze": None if share is None else 100 * share}
