"""A report, and a comparison of two, in words."""

from lungwatch.analysis.report import Report
from lungwatch.baseline.before_after import Comparison
from lungwatch.presentation import wording
from lungwatch.presentation.summary import Summary

_SCOPE = "This only compares two recordings. Whatever the verdict, the patient may need care."


def summary_of(report: Report) -> Summary:
    finding = wording.describe_finding(report)
    if report.finding:
        probability = wording.describe_probability(report.abnormal)
        finding = f"{report.finding}: {finding} (probability abnormal {probability})"
    rows = [
        ("Finding", finding),
        ("Wheeze", wording.describe_wheeze(report)),
        ("Crackles", wording.describe_crackles(report)),
        ("Rate", wording.describe_figure(report, "rate_per_min")),
        ("I:E", wording.describe_figure(report, "ie_ratio")),
        ("Phases", wording.describe_phases(report)),
        ("Pulse", wording.describe_figure(report, "heart_rate_per_min")),
        ("Coughs", wording.describe_coughs(report.coughs)),
    ]
    if report.interference:
        rows.append(("Left out", wording.describe_interference(report)))
    if report.flow:
        rows.append(("Flow", wording.describe_flow(report.flow)))
    # Any other usable recording gets a change from a baseline.
    if report.change is None and report.quality.usable and wording.IN_BASELINE not in report.notes:
        rows.append(("Change", "no baseline given"))
    else:
        rows.append(("Change", wording.describe_change(report.change)))
    rows += [("", each) for each in wording.change_details(report.change)]
    if new_sounds := wording.describe_new_sounds(report.change):
        rows.append(("New", new_sounds))
    rows += [("Note", each) for each in wording.notes_on(report)]
    return Summary(_heading(report), rows, 8)


def comparison_summary(comparison: Comparison, note_on_age: str | None) -> Summary:
    reports = {"Before": comparison.before, "After": comparison.after}
    rows = [("Because", each) for each in comparison.reasons]
    rows += [("Caution", each) for each in comparison.cautions]
    rows.append(("", ""))
    rows += [(name, _heading(report)) for name, report in reports.items()]
    for name, sign in vars(comparison.signs).items():
        if sign:
            rows.append((name.capitalize(), f"{sign.trend or 'cannot tell'}: {sign.text}"))
    if change := comparison.after.change:
        against = "; ".join([wording.describe_change(change), *change.reasons, *change.notes])
        rows.append(("Baseline", f"the recording after: {against}"))
    for name, report in reports.items():
        rows += [("Note", f"{name.lower()}: {each}") for each in wording.notes_on(report)]
    if note_on_age:
        rows.append(("Note", note_on_age))
    return Summary(comparison.verdict.capitalize(), rows, 10, [_SCOPE])


def _heading(report: Report) -> str:
    return wording.describe_source(report.file, report.duration_s, report.simulated)
