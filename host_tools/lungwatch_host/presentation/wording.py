"""A report in words, the same in the terminal, the plot and the dashboard."""

from collections import Counter

from lungwatch.analysis.report import Change, Finding, Report, ie_ratio_as_written
from lungwatch.flow.figures import FlowFigures
from lungwatch.protocol.messages import Health

NOT_MEASURED = "not measured"
NOTICE = "Research software, not a certified medical device. Findings are not a diagnosis."
CHANGE_NOTE = "The change score misses some new wheezes and crackles."

_LIKELY = 0.5
_MARKS_LISTED = 3
FINDINGS: dict[str, str] = {
    "normal": "no wheeze or crackles overall",
    "continuous": "wheeze or other continuous sound",
    "discontinuous": "crackles",
    "both": "wheeze and crackles",
    "poor": "too poor to judge",
}


def describe_finding(report: Report) -> str:
    if report.finding is None:
        return f"not usable: {', '.join(report.quality.reasons)}"
    return f"{'possibly ' if is_doubtful(report) else ''}{FINDINGS[report.finding]}"


def is_doubtful(report: Report) -> bool:
    return report.finding != "normal" and (report.abnormal or 0) < _LIKELY


def describe_probability(probability: float | None) -> str:
    return NOT_MEASURED if probability is None else f"{min(max(probability, 0.01), 0.99):.0%}"


def describe_rate(rate_per_min: float | None) -> str:
    return NOT_MEASURED if rate_per_min is None else f"{rate_per_min:.1f} a minute"


def describe_wheeze(report: Report) -> str:
    """Such as "18% of the time, near 380 Hz (at 1.7 s, 5.0 s, 8.4 s and 3 more)"."""
    if not report.wheeze_share:
        return NOT_MEASURED if report.wheeze_share is None else "none marked"
    share = "under 1%" if report.wheeze_share < 0.01 else f"{report.wheeze_share:.0%}"
    pitch = "" if report.wheeze_pitch_hz is None else f", near {report.wheeze_pitch_hz:.0f} Hz"
    return f"{_doubt(report, 'continuous')}{share} of the time{pitch}{_where(report, 'wheeze')}"


def describe_crackles(report: Report) -> str:
    count = report.crackles_per_breath
    if not count:
        return NOT_MEASURED if count is None else "none marked"
    amount = "under 0.1" if count < 0.1 else f"{count:.1f}"
    return f"{_doubt(report, 'discontinuous')}{amount} a breath{_where(report, 'crackles')}"


def _doubt(report: Report, kind: Finding) -> str:
    """Single phases can be marked for a sound that the recording as a whole does not bear out."""
    return "" if report.finding in (kind, "both") else "doubtful: "


def _where(report: Report, sound: str) -> str:
    times = [f"{mark.start_s:.1f} s" for mark in report.marks if mark.sound == sound]
    more = f" and {len(times) - _MARKS_LISTED} more" if len(times) > _MARKS_LISTED else ""
    return f" (at {', '.join(times[:_MARKS_LISTED])}{more})" if times else ""


def describe_ie_ratio(ie_ratio: float | None) -> str:
    return ie_ratio_as_written(ie_ratio) if ie_ratio else NOT_MEASURED


def describe_amount(value: float | None, unit: str, digits: int = 0) -> str:
    return NOT_MEASURED if value is None else f"{value:.{digits}f} {unit}".strip()


def describe_flow(flow: FlowFigures | None) -> str:
    """Such as "480 mL a breath, 7.2 L/min, rapid shallow index 31"."""
    if flow is None or flow.tidal_volume_ml is None:
        return NOT_MEASURED
    parts = [f"{flow.tidal_volume_ml:.0f} mL a breath"]
    if flow.minute_ventilation_l_min:
        parts.append(f"{flow.minute_ventilation_l_min:.1f} L/min")
    if flow.rapid_shallow_index:
        parts.append(f"rapid shallow index {flow.rapid_shallow_index:.0f}")
    if flow.longest_pause_s:
        parts.append(
            f"{flow.pauses} pause{'s' * (flow.pauses != 1)} of up to {flow.longest_pause_s:.0f} s"
        )
    return "roughly, from the sound: " * (flow.source == "estimated") + ", ".join(parts)


def notes_on(report: Report) -> list[str]:
    return [*report.notes, *(report.flow.notes if report.flow else ())]


def describe_change(change: Change | None) -> str:
    if change is None:
        return NOT_MEASURED
    verdict = "changed" if change.changed else "no change detected"
    return f"{verdict} (score {change.score:.2f}, limit 1)"


def change_details(change: Change | None) -> list[str]:
    """What changed, the nearest prototype, and what could not be compared."""
    if change is None:
        return []
    nearest = []
    if change.nearest:
        name, ratio = change.nearest.name, change.nearest.ratio
        nearest = [f"nearest prototype: {name} (the next has {ratio:.1f} times its model error)"]
    return [*change.reasons, *nearest, *change.notes]


def describe_phases(report: Report) -> str:
    """Such as "6 inspirations; 6 expirations (4 like wheeze)"."""
    parts = []
    for name in ("inspiration", "expiration"):
        sounds = Counter(phase.sound for phase in report.phases if phase.phase == name)
        heard = [
            f"{n} like {s.replace('_', ' ')}" for s, n in sounds.most_common() if s != "normal"
        ]
        count = f"{sounds.total()} {name}{'' if sounds.total() == 1 else 's'}"
        parts.append(f"{count} ({', '.join(heard)})" if heard else count)
    return "; ".join(parts) if report.phases else NOT_MEASURED


def describe_consent(is_given: bool | None) -> str:
    return {True: "given", False: "withdrawn", None: "not recorded"}[is_given]


def describe_health(health: Health) -> str:
    figures = {
        "free disk": None if health.disk_free_mb is None else f"{health.disk_free_mb} MB",
        "temperature": None if health.temperature_c is None else f"{health.temperature_c:.0f} °C",
        "supply": {True: "too low at times", False: "steady", None: None}[health.under_voltage],
        "clock": "set" if health.clock_trusted else "not set",
        "gaps in the sound": str(health.gaps),
        "recordings waiting": str(health.audio_waiting),
    }
    return "; ".join(f"{name}: {figure or NOT_MEASURED}" for name, figure in figures.items())
