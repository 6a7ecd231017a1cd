"""A report in words, the same in the terminal, the plot and the dashboard."""

import re
from collections import Counter, defaultdict
from pathlib import PurePath

from rich.cells import cell_len

from lungwatch.analysis.report import (
    Change,
    Figure,
    Finding,
    InterferenceKind,
    Mark,
    Nearest,
    NewSoundKind,
    Report,
    Sound,
    ie_ratio_as_written,
)
from lungwatch.errors import printable
from lungwatch.flow.figures import FlowFigures
from lungwatch.triage.concerns import sounds_in

NOT_MEASURED = "not measured"
NOTICE = "Research software, not a certified medical device. Findings are not a diagnosis."
IN_BASELINE = "the baseline was made from this recording, so it gets no change score"
CHANGE_NOTE = "The change score misses some new wheezes and crackles."

AN_ARRAY = "an array"  # stands where a file's name would

_LIKELY = 0.5
_MARKS_LISTED = 3
FINDINGS: dict[str, str] = {
    "normal": "no wheeze or crackles overall",
    "continuous": "wheeze or other continuous sound",
    "discontinuous": "crackles",
    "both": "wheeze and crackles",
    "poor": "too poor to judge",
}
# The model tells these apart. It was not shown to know rhonchi, stridor or a crackle's grade.
SOUNDS: dict[Sound, str] = {
    "normal": "normal",
    "wheeze": "wheeze",
    "rhonchi": "wheeze",
    "stridor": "wheeze",
    "fine_crackle": "crackles",
    "coarse_crackle": "crackles",
    "wheeze_and_crackle": "wheeze and crackles",
}
INTERFERENCE: dict[InterferenceKind, str] = {
    "speech": "talking",
    "crying": "crying",
    "music": "music",
    "noise": "noise",
    "cough": "coughing",
    "no_chest": "off the chest",
}
NEW_SOUNDS: dict[NewSoundKind, str] = {
    "tone": "whistling or humming",
    "bursts": "clicking or rubbing",
}
# What devices on release 3616ed8 say, and what is shown for it.
_RELEASE_WORDS = (
    (r"sounds different: model error [\d.]+, usually [\d.]+", "sounds different from usual"),
    ("spectra not compared", "breath sound compared only for wheeze and crackles"),
    ("spectra compared, though the sound suggests", "the sound suggests"),
    ("left out of the spectra", "not compared"),
)


def describe_count(count: int, noun: str) -> str:
    """Such as "1 day" or "3 days"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def describe_source(file: str | None, duration_s: float | None, simulated: bool) -> str:
    """Such as "a.wav (30.0 s, simulated)"."""
    length = "no sound" if duration_s is None else f"{duration_s:.1f} s"
    return f"{printable(file or AN_ARRAY)} ({length}{', simulated' if simulated else ''})"


def short_name(file: str | None, width: int = 60) -> str:
    """For a plot's title."""
    name = printable(PurePath(file).name) if file else AN_ARRAY
    if cell_len(name) <= width:
        return name
    # A Chinese character is as wide as two letters. The end often holds what tells names apart.
    share = len(name) / cell_len(name)
    end = width // 3
    return f"{name[: int((width - end - 3) * share)]}...{name[-int(end * share) :]}"


def describe_finding(report: Report) -> str:
    if report.finding is None:
        return f"not usable: {', '.join(report.quality.reasons)}"
    return f"{'possibly ' if is_doubtful(report) else ''}{FINDINGS[report.finding]}"


def is_doubtful(report: Report) -> bool:
    """Whether the finding is the less likely answer, as it can be where one answer is rare.

    A clinician's finding has no probability, and is not in doubt.
    """
    if report.abnormal is None:
        return False
    if report.finding == "normal":
        return report.abnormal > _LIKELY
    return report.abnormal < _LIKELY


def is_doubtful_mark(report: Report, mark: Mark) -> bool:
    """Only an older reading has a mark that its finding does not bear out."""
    return mark.sound not in sounds_in(report.finding)


def describe_probability(probability: float | None) -> str:
    return NOT_MEASURED if probability is None else f"{min(max(probability, 0.01), 0.99):.0%}"


def describe_rate(rate_per_min: float | None) -> str:
    return NOT_MEASURED if rate_per_min is None else f"{rate_per_min:.1f} a minute"


def describe_figure(report: Report, figure: Figure) -> str:
    """The rate, the I:E or the heart rate, or else its bound, such as "at least 110 a minute"."""
    value = report.value_or_bound(figure)
    if figure == "ie_ratio":
        words = describe_ie_ratio(value)
    elif figure == "rate_per_min" and not report.bound_on(figure):
        words = describe_rate(value)
    else:
        words = describe_amount(value, "a minute")
    return with_bounds(words, report, figure)


def with_bounds(words: str, report: Report, figure: Figure) -> str:
    """Adds to the words for `value_or_bound` whatever keeps them from being the whole truth."""
    extremes = " to ".join(f"{each:.0f}" for each in report.extremes_of(figure))
    if not extremes:
        return _side_of(report, figure) + words
    whole = "unsteady" if getattr(report, figure) is None else words
    return f"{whole} ({extremes} a minute for part of the time)"


def _side_of(report: Report, figure: Figure) -> str:
    bound = report.bound_on(figure)
    return f"{bound.side} " if bound else ""


def describe_coughs(coughs: int | None) -> str:
    if coughs is None:
        return NOT_MEASURED
    return f"{coughs} heard" if coughs else "none heard"


def describe_interference(report: Report) -> str:
    """Such as "talking for 4.2 s, coughing for 0.8 s", the longest first. Empty if it has none."""
    totals_s: defaultdict[InterferenceKind, float] = defaultdict(float)
    for each in report.interference:
        totals_s[each.kind] += each.end_s - each.start_s
    longest_first = sorted(totals_s, key=lambda kind: -totals_s[kind])
    return ", ".join(f"{INTERFERENCE[kind]} for {totals_s[kind]:.1f} s" for kind in longest_first)


def describe_likelihood_ratio(log_ratio: float | None) -> str:
    return NOT_MEASURED if log_ratio is None else f"{log_ratio:+.1f}"


def describe_wheeze(report: Report) -> str:
    """Such as "18% of the time, near 380 Hz (at 1.7 s, 5.0 s, 8.4 s and 3 more)"."""
    amount = report.value_or_bound("wheeze_share")
    if amount is None:
        return NOT_MEASURED
    if amount == 0:
        return "none marked"
    share = "under 1%" if amount < 0.01 else f"{amount:.0%}"
    if side := _side_of(report, "wheeze_share"):
        share = f"{side}{amount:.0%}"
    pitch = "" if report.wheeze_pitch_hz is None else f", near {report.wheeze_pitch_hz:.0f} Hz"
    doubt = _doubt_prefix(report, "continuous")
    return f"{doubt}{share} of the time{pitch}{_times_of(report, 'wheeze')}"


def describe_crackles(report: Report) -> str:
    count = report.value_or_bound("crackles_per_breath")
    if count is None:
        return NOT_MEASURED
    if count == 0:
        return "none marked"
    amount = "under 0.1" if count < 0.1 else f"{_side_of(report, 'crackles_per_breath')}{count:.1f}"
    return (
        f"{_doubt_prefix(report, 'discontinuous')}{amount} a breath{_times_of(report, 'crackles')}"
    )


def _doubt_prefix(report: Report, finding: Finding) -> str:
    """An older reading can have marks of a sound that its finding does not bear out."""
    return "" if report.finding in (finding, "both") else "doubtful: "


def _times_of(report: Report, sound: str) -> str:
    times = [f"{mark.start_s:.1f} s" for mark in report.marks if mark.sound == sound]
    return f" (at {_first_few(times)})" if times else ""


def _first_few(times: list[str]) -> str:
    more = f" and {len(times) - _MARKS_LISTED} more" if len(times) > _MARKS_LISTED else ""
    return ", ".join(times[:_MARKS_LISTED]) + more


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
    if flow.pauses and flow.longest_pause_s:
        pauses = describe_count(flow.pauses, "pause")
        parts.append(f"{pauses} of up to {flow.longest_pause_s:.0f} s")
    text = ", ".join(parts)
    return f"roughly, from the sound: {text}" if flow.source == "estimated" else text


def notes_on(report: Report) -> list[str]:
    return [*report.notes, *(report.flow.notes if report.flow else ())]


def describe_change(change: Change | None) -> str:
    if change is None:
        return NOT_MEASURED
    verdict = "changed" if change.changed else "no change detected"
    return f"{verdict} (score {change.score:.2f}, limit 1)"


def change_details(change: Change | None) -> list[str]:
    """What changed, the nearer state, and what could not be compared."""
    if change is None:
        return []
    reasons = list(change.reasons)
    if change.nearest:
        # The score's own reason says the same, but not how close it was.
        repeated = f"nearer to this patient's {change.nearest.name} sound"
        reasons = [each for each in reasons if each != repeated]
        reasons.append(describe_nearest(change.nearest))
    return [in_clinical_words(each) for each in (*reasons, *change.notes)]


def in_clinical_words(text: str) -> str:
    """A device's reason or note, without the figures and terms that mean nothing to a nurse."""
    for pattern, words in _RELEASE_WORDS:
        text = re.sub(pattern, words, text)
    return text


def nearest_states(change: Change | None) -> list[str]:
    """One name; two, if it is about as near to both; or none, with no prototypes."""
    if change is None or change.nearest is None:
        return []
    names = _nearest_two(change.nearest)
    return names[:1] if change.nearest.is_clear else names


def describe_nearest(nearest: Nearest) -> str:
    first, *others = _nearest_two(nearest)
    if not others:
        return f"nearest to this patient's {first} sound"
    if not nearest.is_clear:
        return f"about as near to both this patient's {first} sound and their {others[0]} one"
    return f"nearer to this patient's {first} sound than to their {others[0]} one"


def _nearest_two(nearest: Nearest) -> list[str]:
    errors = nearest.model_errors
    others = sorted((name for name in errors if name != nearest.name), key=errors.__getitem__)
    return [nearest.name, *others[:1]]


def describe_new_sounds(change: Change | None) -> str:
    """Such as "whistling or humming at 1.7 to 2.4 s, 5.0 to 5.6 s". Empty if there was none."""
    times = defaultdict(list)
    for each in change.new_sounds if change else ():
        times[each.kind].append(f"{each.start_s:.1f} to {each.end_s:.1f} s")
    return "; ".join(f"{NEW_SOUNDS[kind]} at {_first_few(times[kind])}" for kind in times)


def describe_phases(report: Report) -> str:
    """Such as "6 inspirations; 6 expirations (4 like wheeze)"."""
    parts = []
    for name in ("inspiration", "expiration"):
        sounds = Counter(SOUNDS[phase.sound] for phase in report.phases if phase.phase == name)
        heard = [f"{n} like {s}" for s, n in sounds.most_common() if s != "normal"]
        count = describe_count(sounds.total(), name)
        parts.append(f"{count} ({', '.join(heard)})" if heard else count)
    return "; ".join(parts) if report.phases else NOT_MEASURED
