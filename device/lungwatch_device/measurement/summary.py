"""A reading in one line, for the log and the list of readings. It never says "well" or "normal"."""

from lungwatch.analysis.report import Figure, Report
from lungwatch.errors import printable
from lungwatch.protocol.messages import Reading

_SOUNDS = {
    "continuous": "wheeze heard",
    "discontinuous": "crackles heard",
    "both": "wheeze and crackles heard",
}


def summary_of(reading: Reading) -> str:
    report, change = reading.report, reading.report.change
    parts = ["simulated"] if report.simulated else []
    if report.finding:
        parts.append(_SOUNDS.get(report.finding, "no wheeze or crackles heard"))
    else:
        parts.append(f"not usable ({', '.join(report.quality.reasons)})")
    no_rate = ["rate not measured"] if report.quality.usable else []
    parts += _known_of("rate", report, "rate_per_min") or no_rate
    parts += _known_of("pulse", report, "heart_rate_per_min")
    if change:
        verdict = f"changed ({'; '.join(change.reasons)})" if change.changed else "no change found"
        parts += [f"{verdict}, score {change.score:.2f}", *change.notes]
    elif report.quality.usable:
        parts.append("not compared with a baseline")
    site = f"{reading.placement.site}: " if reading.placement.site else ""
    return printable(site + "; ".join(parts))


def _known_of(name: str, report: Report, figure: Figure) -> list[str]:
    known = []
    if bound := report.bound_on(figure):
        known.append(f"{name} {bound.side} {bound.value:.0f}")
    elif (value := getattr(report, figure)) is not None:
        known.append(f"{name} {value:.0f}")
    if extremes := " to ".join(f"{each:.0f}" for each in report.extremes_of(figure)):
        known.append(f"{name} {extremes} for part of the time")
    return known
