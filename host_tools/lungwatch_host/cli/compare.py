"""lungwatch compare"""

import json
from pathlib import Path
from typing import Annotated

import typer

import lungwatch
from lungwatch.errors import printable
from lungwatch_host.cli import flow_options
from lungwatch_host.cli.analyze import ModelOption
from lungwatch_host.presentation import wording

_SCOPE = "This only compares two recordings. Whatever the verdict, the patient may need care."
_NO_AGE = "the limits of the rate and the pulse are an adult's; give --age for a child"


def compare(
    before: Annotated[Path, typer.Argument(help="A sound file, such as from before a reliever.")],
    after: Annotated[Path, typer.Argument(help="The same patient and site, later that sitting.")],
    baseline: Annotated[Path | None, typer.Option(help="A file made by `lungwatch enrol`.")] = None,
    age: Annotated[
        float | None,
        typer.Option(metavar="YEARS", help="For the urgent limits.", show_default="an adult"),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one line of JSON.")] = False,
    flow_before: Annotated[Path | None, typer.Option(help="A flow file for BEFORE.")] = None,
    flow_after: Annotated[Path | None, typer.Option(help="A flow file for AFTER.")] = None,
    model: ModelOption = None,
    channel: flow_options.ChannelOption = None,
    rate: flow_options.RateOption = None,
    unit: flow_options.UnitOption = None,
    inspiration: flow_options.InspirationOption = None,
) -> None:
    """Say whether breathing is better, the same or worse between two recordings of one sitting."""
    first, second = (
        flow_options.flow_file(path, channel, rate, unit, inspiration) if path else None
        for path in (flow_before, flow_after)
    )
    comparison = lungwatch.compare(
        before, after, baseline, model=model, age_years=age, flow_before=first, flow_after=second
    )
    print(json.dumps(comparison.to_dict()) if as_json else _summary(comparison, age is not None))


def _summary(comparison: lungwatch.Comparison, has_age: bool) -> str:
    reports = {"Before": comparison.before, "After": comparison.after}
    rows = [("Because", each) for each in comparison.reasons]
    rows += [("Caution", each) for each in comparison.cautions]
    rows.append(("", ""))
    for name, report in reports.items():
        mark = ", simulated" if report.simulated else ""
        rows.append((name, f"{report.file} ({report.duration_s:.1f} s{mark})"))
    for name, sign in vars(comparison.signs).items():
        if sign:
            rows.append((name.capitalize(), f"{sign.trend or 'cannot tell'}: {sign.text}"))
    if change := comparison.after.change:
        against = "; ".join([wording.describe_change(change), *change.reasons, *change.notes])
        rows.append(("Baseline", f"the recording after: {against}"))
    for name, report in reports.items():
        rows += [("Note", f"{name.lower()}: {each}") for each in wording.notes_on(report)]
    if not has_age:
        rows.append(("Note", _NO_AGE))
    lines = (f"  {name:<10} {printable(text)}".rstrip() for name, text in rows)
    return "\n".join([comparison.verdict.capitalize(), *lines, "", _SCOPE, wording.NOTICE])
