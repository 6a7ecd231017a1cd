"""A reading in one line, for the log and the list of readings. It never says "well" or "normal"."""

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
    if report.rate_per_min is not None:
        parts.append(f"rate {report.rate_per_min:.0f}")
    elif bound := report.bound_on("rate_per_min"):
        parts.append(f"rate {bound.side} {bound.value:.0f}")
    elif report.quality.usable:
        parts.append("rate not measured")
    if report.heart_rate_per_min is not None:
        parts.append(f"pulse {report.heart_rate_per_min:.0f}")
    elif bound := report.bound_on("heart_rate_per_min"):
        parts.append(f"pulse {bound.side} {bound.value:.0f}")
    if change:
        verdict = f"changed ({'; '.join(change.reasons)})" if change.changed else "no change found"
        parts += [f"{verdict}, score {change.score:.2f}", *change.notes]
    elif report.quality.usable:
        parts.append("not compared with a baseline")
    site = f"{reading.placement.site}: " if reading.placement.site else ""
    return printable(site + "; ".join(parts))
