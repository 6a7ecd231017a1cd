"""A sitting's forced expirations in words."""

from lungwatch.flow.spirometry import Blow, Fault, Grade
from lungwatch.flow.spirometry.report import SittingReport
from lungwatch.presentation.summary import Summary
from lungwatch.presentation.wording import AN_ARRAY, NOT_MEASURED, describe_amount

FAULTS: dict[Fault, str] = {
    "clipped": "the flow went past the sensor's range",
    "impossible_volume": "more air than lungs hold, so check the unit and the rate",
    "faulty_zero": "the sensor's zero moved",
    "gap": "samples are missing",
    "slow_sampling": "under 50 samples a second",
    "missed_start": "the recording began during the blow",
    "hesitant_start": "a hesitant start",
    "weak_effort": "not a full effort",
    "cough": "a cough in the first second",
    "stopped_in_first_second": "it stopped within the first second",
    "stopped_abruptly": "it stopped abruptly",
    "early_end": "it ended before the lungs were empty",
    "cut_short": "the recording ended during the blow",
    "incomplete_inspiration": "the lungs were not full at the start",
}
_GRADES: dict[Grade, str] = {
    "A": "three acceptable blows, and the best two agree",
    "B": "two acceptable blows that agree",
    "C": "the best two differ a little",
    "D": "the best two differ",
    "E": "not repeated",
    "U": "usable, but from no acceptable blow",
    "F": "nothing usable",
}


def summary_of(report: SittingReport) -> Summary:
    rows = [("Blows", f"{len(report.blows)}, of which {report.acceptable_blows} acceptable")]
    if report.blows:
        fev1 = describe_amount(report.fev1_l, "L", 2) + _of_best(report.fev1_percent_of_best)
        rows += [
            ("FEV1", f"{fev1}; {_grade(report.fev1_grade)}"),
            ("FVC", f"{describe_amount(report.fvc_l, 'L', 2)}; {_grade(report.fvc_grade)}"),
            ("FEV1/FVC", describe_amount(report.fev1_fvc, "", 2)),
            ("Peak flow", _peak_flow(report.pef_l_s) + _of_best(report.pef_percent_of_best)),
            ("Repeatable", "yes" if report.is_repeatable else "no"),
        ]
    for number, blow in enumerate(report.blows, 1):
        where = f"recording {blow.recording}, " if len(report.files) > 1 else ""
        rows.append((f"Blow {number}", f"{where}at {blow.time_zero_s:.1f} s: {verdict_on(blow)}"))
        rows.append(("", _figures(blow)))
    rows += [("Note", note) for note in report.notes]
    heading = ", ".join(each or AN_ARRAY for each in report.files)
    if report.simulated:
        heading += " (simulated)"
    return Summary(heading, rows, 11)


def verdict_on(blow: Blow) -> str:
    if blow.is_acceptable:
        return "acceptable"
    return f"not acceptable ({'; '.join(FAULTS[each] for each in blow.faults)})"


def _figures(blow: Blow) -> str:
    if blow.clipped_at_l_s is not None:
        return f"no figures, since the sensor stopped at {_peak_flow(blow.clipped_at_l_s)}"
    return (
        f"FEV1 {describe_amount(blow.fev1_l, 'L', 2)}, FVC {describe_amount(blow.fvc_l, 'L', 2)}, "
        f"peak {describe_amount(blow.pef_l_s, 'L/s', 2)}, {blow.expiratory_time_s:.1f} s long, "
        f"back-extrapolated {describe_amount(blow.back_extrapolated_l, 'L', 2)}"
    )


def _peak_flow(l_s: float | None) -> str:
    return NOT_MEASURED if l_s is None else f"{l_s:.2f} L/s ({60 * l_s:.0f} L/min)"


def _of_best(percent: int | None) -> str:
    return "" if percent is None else f", {percent}% of the personal best"


def _grade(grade: Grade) -> str:
    return f"grade {grade}: {_GRADES[grade]}"
