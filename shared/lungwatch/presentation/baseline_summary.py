"""A baseline in words."""

from collections import Counter
from collections.abc import Callable, Iterable
from statistics import median
from typing import get_args

from lungwatch.airflow.by_phase import PhaseWeights
from lungwatch.analysis.report import PhaseName, ie_ratio_as_written
from lungwatch.baseline.prototypes import Prototype
from lungwatch.baseline.states import WELL, StatePrototype, separation, state_prototype
from lungwatch.baseline.stored import DAYS_TO_ESTABLISH, BaselineContent
from lungwatch.presentation.summary import Summary
from lungwatch.presentation.wording import NOT_MEASURED, describe_count, in_clinical_words


def describe_standing(baseline: BaselineContent) -> str:
    text = f"{baseline.standing}: {describe_count(len(baseline.recordings), 'recording')}"
    if baseline.days:
        text += f" from {describe_count(len(baseline.days), 'day')}"
    if baseline.standing == "provisional":
        text += f"; {DAYS_TO_ESTABLISH} days establish it"
    return text


def summary_of(baseline: BaselineContent, title: str = "") -> Summary:
    profiles, days = baseline.recordings, baseline.days
    findings = Counter(each.finding for each in profiles).most_common()
    well = state_prototype(WELL, profiles)
    rescoring = "needs a new baseline"
    if baseline.samples:
        rescoring = "can score it again"
    elif well.errors:
        rescoring = "can score it again only on the device that measured it"
    volumes_ml = [each.flow.tidal_volume_ml for each in profiles if each.flow]
    rows = [
        ("Standing", describe_standing(baseline)),
        ("Days", " to ".join(sorted({days[0], days[-1]})) if days else "not known"),
        ("For", str(baseline.placement)),
        ("Findings", ", ".join(f"{count} {finding}" for finding, count in findings)),
        ("Rate", _median_and_range((each.rate_per_min for each in profiles), "{:.0f}".format)),
        ("I:E", _median_and_range((each.ie_ratio for each in profiles), ie_ratio_as_written)),
        (
            "Peak flow",
            _median_and_range((each.peak_flow_l_min for each in profiles), "{:.0f} L/min".format),
        ),
        ("Tidal volume", _median_and_range(volumes_ml, "{:.0f} mL".format)),
        ("Airflow", _calibration(baseline.airflow)),
        ("Model error", _errors(well)),
        ("Model", f"{baseline.model_version}; another model {rescoring}"),
        *(("Prototype", _state(each, well)) for each in baseline.states),
        *(("Prototype", _prototype(each)) for each in baseline.prototypes),
        *(
            ("Left out", f"number {each.number}: {in_clinical_words(each.reason)}")
            for each in baseline.left_out
        ),
    ]
    if baseline.warning:
        rows.append(("Warning", baseline.warning))
    return Summary(title, rows, 12)


def _median_and_range(values: Iterable[float | None], format_value: Callable[[float], str]) -> str:
    if not (known := sorted(filter(None, values))):
        return NOT_MEASURED
    low, high = format_value(known[0]), format_value(known[-1])
    return format_value(median(known)) + ("" if low == high else f" ({low} to {high})")


def _calibration(weights: PhaseWeights | None) -> str:
    parts = []
    for phase in get_args(PhaseName):
        calibration = weights.of(phase) if weights else None
        if calibration:
            parts.append(f"{phase} (correlation {calibration.correlation:.2f})")
    return f"calibrated in {' and '.join(parts)}" if parts else "not calibrated"


def _errors(state: StatePrototype) -> str:
    if state.errors is None:
        return NOT_MEASURED
    return f"{state.errors.tones:.0f} for tones and {state.errors.bursts:.0f} for bursts"


def _state(state: StatePrototype, well: StatePrototype) -> str:
    text = f"{state.name}: {describe_count(state.recordings, 'recording')}; {_errors(state)}"
    return text if separation(well, state) == 1 else f"{text}; it sounds much like the well state"


def _prototype(prototype: Prototype) -> str:
    model = prototype.model
    order = ", ".join(str(each) for each in model.order if each)
    return f"{prototype.name}: {prototype.method}, {model.kind.upper()}({order or 0})"
