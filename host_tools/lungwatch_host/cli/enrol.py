"""lungwatch enrol"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from lungwatch.api.enrolment import Method, check_method, enrol_offers
from lungwatch.api.offers import offers_of
from lungwatch.api.recordings import load_model_or_default
from lungwatch.baseline.placement import label_of, placement_of
from lungwatch.baseline.stored import BASELINE, BaselineContent
from lungwatch.command_line import print_error
from lungwatch.errors import InputError, naming, printable
from lungwatch.presentation.baseline_summary import describe_standing
from lungwatch.presentation.output_paths import check_can_be_saved
from lungwatch.presentation.wording import describe_count
from lungwatch_host.cli import flow_options
from lungwatch_host.cli.analyze import ModelOption
from lungwatch_host.cli.sound_options import SoundChannelOption, channel_number, named_sound_channel

OutOption = Annotated[Path, typer.Option("--out", "-o", help="Where to save it.")]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace an existing file.")]
SiteOption = Annotated[str | None, typer.Option(help="The chest site, as the device names it.")]
SensorOption = Annotated[str | None, typer.Option(help="The sensor, as the device names it.")]
DEFAULT_OUT = Path("baseline.json")


def enrol(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="Files or folders, of one patient at one chest site, while well.",
        ),
    ],
    out: OutOption = DEFAULT_OUT,
    force: ForceOption = False,
    model: ModelOption = None,
    site: SiteOption = None,
    sensor: SensorOption = None,
    day: Annotated[
        list[datetime] | None,
        typer.Option(
            formats=["%Y-%m-%d"],
            metavar="YYYY-MM-DD",
            help="Once for each file or folder, in order.",
            show_default="from its name, its metadata or its file time",
        ),
    ] = None,
    flow: Annotated[list[Path] | None, typer.Option(help="Once for each file, in order.")] = None,
    prototype: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=FILE", help="A file or folder of another state, such as obstructed."
        ),
    ] = None,
    prototypes_from: Annotated[
        Method,
        typer.Option(
            help="The sliding model error; or the published detector, with averaged AR(25) models "
            "or those that ARMAsel selects."
        ),
    ] = "sliding",
    sound_channel: SoundChannelOption = None,
    channel: flow_options.ChannelOption = None,
    rate: flow_options.RateOption = None,
    unit: flow_options.UnitOption = None,
    inspiration: flow_options.InspirationOption = None,
) -> None:
    """Make a patient's baseline from their recordings."""
    named = named_sound_channel(
        sound_channel, channel, bool(flow), rate=rate, unit=unit, inspiration=inspiration
    )
    flows = [flow_options.flow_file(x, channel, rate, unit, inspiration) for x in flow or ()]
    check_method(prototypes_from, has_prototypes=bool(prototype))
    others = by_name(prototype, "FILE")
    offers = offers_of(files, others, day or None, flows or None, None, channel_number(named))
    with naming(out):
        inputs = [*map(Path, offers.files), *(flow or ())]
        if out.is_file() and any(file.exists() and out.samefile(file) for file in inputs):
            raise InputError("it is one of the recordings; choose another --out")
    check_is_free(out, force)
    placement, sound_model = placement_of(site, sensor), load_model_or_default(model)
    try:
        enrolment = enrol_offers(offers, sound_model, placement, prototypes_from)
    except InputError as error:
        for each in (error, *getattr(error, "__notes__", ())):
            print_error(each)
        raise typer.Exit(1) from None
    for number, path in enumerate(flow or (), 1):
        for note in enrolment.flow_notes.get(number, ()):
            print_error(f"{printable(path)}: {note}")
    names = [each.sound.name for each in offers.well]
    for name, cause in enrolment.passed_over:
        if name not in names:  # those are in the baseline, and are named as it is saved
            print_error(f"{printable(name)}: left out: {cause}")
    content = enrolment.baseline._content
    undated = sum(each.day is None for each in offers.well)
    if undated and len(names) > 1 and content.standing == "provisional":
        print_error(
            f"Note: the day of {describe_count(undated, 'recording')} is not known; --day gives it."
        )
    save_baseline(out, content, lambda number: printable(names[number - 1]))


def by_name(pairs: Sequence[str] | None, value_name: str) -> dict[str, list[str]]:
    """The values of `--prototype NAME=VALUE`, grouped by name."""
    grouped = defaultdict(list)
    for pair in pairs or ():
        name, _, value = pair.partition("=")
        if not value:
            raise InputError(f"--prototype takes NAME={value_name}; got '{printable(pair)}'")
        grouped[label_of(name)].append(value)
    return grouped


def check_is_free(out: Path, force: bool) -> None:
    check_can_be_saved(out)
    with naming(out):
        if out.is_file() and not force:
            raise InputError("it exists; choose another --out, or replace it with --force")


def save_baseline(out: Path, content: BaselineContent, name_of: Callable[[int], str]) -> None:
    BASELINE.write(out, content)
    for each in content.left_out:
        print_error(f"{name_of(each.number)}: left out: {printable(each.reason)}")
    if content.warning:
        print_error(f"Warning: {content.warning}. A clinician should confirm that this is usual.")
    if not any(each.rate_per_min for each in content.recordings):
        print_error(
            "Warning: no rate could be measured, so none is compared. Add a longer recording."
        )
    if any(each.flow for each in content.recordings) and not content.airflow:
        print_error(
            "Note: the sound does not follow the flow closely, so it has no airflow calibration."
        )
    kind = "simulated baseline" if content.simulated else "baseline"
    print(f"Saved a {kind} to {printable(out)} ({describe_standing(content)})")
