"""The history's charts. What was not measured, or has no date, gets no point."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

from lungwatch.protocol.messages import Entry
from lungwatch_device.language import _
from lungwatch_device.panel.interface import Record
from lungwatch_device.web.exchange import Snapshot
from lungwatch_device.web.times import PageClock

DAYS = 30
_WIDTH, _HEIGHT = 270, 90


@dataclass(frozen=True)
class Chart:
    title: str
    dates: list[datetime]
    values: list[float]
    limit: float | None
    bottom: float
    top: float

    @property
    def points(self) -> list[tuple[float, float]]:
        span = max(self.dates) - min(self.dates)
        shares = [(each - self.dates[0]) / span if span else 1 for each in self.dates]
        return [(round(_WIDTH * x, 1), self.y(y)) for x, y in zip(shares, self.values, strict=True)]

    def y(self, value: float) -> float:
        return round(_HEIGHT * (self.top - value) / (self.top - self.bottom), 1)


def charts(snapshot: Snapshot, clock: PageClock) -> Iterator[Chart]:
    since = clock.now - timedelta(days=DAYS) if clock.now else None
    series: dict[str, list[tuple[datetime, float]]] = {}
    for record in snapshot.records:
        if (date := clock.time_of(record.taken)) and (since is None or date >= since):
            for name, value in _figures(record).items():
                if value is not None:
                    series.setdefault(name, []).append((date, round(value)))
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
        if points := sorted(series.get(name, [])):
            values = [value for _date, value in points]
            drawn = [low, high, limit or low, *values]
            yield Chart(title, [each[0] for each in points], values, limit, min(drawn), max(drawn))


def _figures(record: Record) -> dict[str, float | None]:
    if isinstance(record, Entry):
        answers, blown = record.content.answers, record.content.spirometry
        return {
            "peak flow": record.content.peak_flow_l_min,
            "fev1": 1000 * blown.fev1_l if blown and blown.fev1_l else None,
            "saturation": answers.saturation_percent if answers else None,
            "puffs": answers.reliever_puffs if answers else None,
        }
    report = record.report
    share = report.value_or_bound("wheeze_share")
    wheeze = None if share is None else 100 * share
    rate, pulse = report.value_or_bound("rate_per_min"), report.value_or_bound("heart_rate_per_min")
    return {"rate": rate, "pulse": pulse, "wheeze": wheeze}
