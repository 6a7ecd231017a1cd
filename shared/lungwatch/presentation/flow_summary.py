"""A flow's pattern in words."""

from collections.abc import Sequence

from lungwatch.flow.breaths import PAUSE_S
from lungwatch.flow.pattern import Pattern, Root
from lungwatch.presentation.summary import Summary
from lungwatch.presentation.wording import (
    NOT_MEASURED,
    describe_amount,
    describe_ie_ratio,
    describe_rate,
    describe_source,
)

_ROOTS_LISTED = 4


def summary_of(pattern: Pattern) -> Summary:
    peak_in = describe_amount(pattern.peak_inspiration_l_min, "L/min in")
    peak_out = describe_amount(pattern.peak_expiration_l_min, "L/min out")
    variations = {"period": pattern.period_variation, "volume": pattern.volume_variation}
    rows = [
        ("Breaths", str(len(pattern.breaths))),
        ("Rate", describe_rate(pattern.rate_per_min)),
        ("Tidal volume", describe_amount(pattern.tidal_volume_ml, "mL")),
        ("Ventilation", describe_amount(pattern.minute_ventilation_l_min, "L/min", 1)),
        ("Peak flow", f"{peak_in}, {peak_out}"),
        ("I:E", describe_ie_ratio(pattern.ie_ratio)),
        ("Rapid shallow", describe_amount(pattern.rapid_shallow_index, "breaths a minute a litre")),
        ("Variation", ", ".join(f"{k} {v:.0%}" for k, v in variations.items() if v is not None)),
        ("Pauses", _pauses(pattern)),
        ("Model", "" if pattern.order is None else f"ARMA({pattern.order}, {pattern.order})"),
        ("Peak", describe_amount(pattern.peak_hz, "Hz", 3)),
        ("Poles", _roots(pattern.poles)),
        ("Zeros", _roots(pattern.zeros)),
    ]
    if pattern.forced_expirations and not pattern.breaths:
        rows = []
    rows += [("Note", note) for note in pattern.notes]
    heading = describe_source(pattern.file, pattern.duration_s, pattern.simulated)
    return Summary(heading, [(name, text or NOT_MEASURED) for name, text in rows], 14)


def _pauses(pattern: Pattern) -> str:
    if not pattern.pauses:
        return f"none of {PAUSE_S} s or more between breaths" if pattern.breaths else ""
    longest = max(pattern.pauses, key=lambda each: each.duration_s)
    where = f"{longest.duration_s:.0f} s, at {longest.start_s:.0f} s"
    return f"{len(pattern.pauses)}; the longest is {where}"


def _roots(roots: Sequence[Root]) -> str:
    listed = [f"{x.frequency_hz:.2f} Hz at {x.radius:.3f}" for x in roots[:_ROOTS_LISTED]]
    text = ", ".join(listed)
    if len(roots) > len(listed):
        text += f" and {len(roots) - len(listed)} more"
    return text
