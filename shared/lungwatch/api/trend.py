"""The public way to follow one person over time: a folder of dated recordings in, a trend out."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lungwatch.analysis.networks.model import SoundModel
from lungwatch.api.recordings import (
    ModelLike,
    listed_files,
    load_baseline,
    load_model_or_default,
    public_report,
    read_sound_channel,
)
from lungwatch.api.results import Baseline, Report
from lungwatch.api.sources import channel_of
from lungwatch.api.tables import Table
from lungwatch.arguments import PathLike
from lungwatch.baseline.stored import BaselineContent
from lungwatch.errors import InputError
from lungwatch.files.sound.date_stamps import DateOrder
from lungwatch.files.sound.dates import RecordingDate, dates_of
from lungwatch.files.sound.folders import refuse_folder
from lungwatch.pipeline import examine
from lungwatch.presentation import report_table, trend_summary
from lungwatch.presentation.timeline import TrendEntry, in_time_order
from lungwatch.presentation.wording import IN_BASELINE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMAT = 1


@dataclass(frozen=True, repr=False)
class Trend:
    """What `trend` returns. Every file has an entry, in the order of time, the undated last."""

    name: str  # of the folder
    entries: tuple[TrendEntry, ...]
    has_baseline: bool

    @cached_property
    def table(self) -> Table:
        """The table of findings, with each file's date and how that is known."""
        rows = map(trend_summary.row_of, self.entries)
        return Table.of(trend_summary.COLUMNS, rows, (each.report for each in self.entries))

    @property
    def rows(self) -> list[dict[str, Any]]:
        return list(self.table.rows)

    def to_dict(self) -> dict[str, Any]:
        """The trend as JSON would hold it: what `lungwatch trend --json` prints."""
        recordings = [
            {
                **trend_summary.cells_of(each),
                "date": each.when.day and each.when.day.isoformat(),
                "report": each.report and each.report.to_dict(),
            }
            for each in self.entries
        ]
        return {"format": _FORMAT, "has_baseline": self.has_baseline, "recordings": recordings}

    def plot(self) -> "Figure":
        """The findings and figures over time, with the undated recordings beside them."""
        from lungwatch.presentation.plots.trend import trend_figure

        return trend_figure(self.entries, self.name, self.has_baseline)

    def __str__(self) -> str:
        return trend_summary.as_text(self.entries, self.name, self.has_baseline)

    def _repr_html_(self) -> str:
        return trend_summary.as_html(self.entries, self.name, self.has_baseline)

    def __repr__(self) -> str:
        return f"<Trend of {trend_summary.heading_of(self.entries, self.name)}>"


@dataclass(frozen=True)
class FileResult:
    report: Report | None = None
    error: str | None = None
    place_in_baseline: int | None = None


# As `map`, for a caller that can spread the files over the cores.
Mapper = Callable[[Callable[[str], FileResult], Sequence[str]], Iterable[FileResult]]


def trend(
    paths: PathLike | Iterable[PathLike],
    baseline: Baseline | PathLike | None = None,
    *,
    model: ModelLike | None = None,
    channel: int | None = None,
    date_order: DateOrder | None = None,
    timezone: str | tzinfo | None = None,
) -> Trend:
    """One person's recordings over time, from a folder, or from a list of folders and files.

    `date_order` says how to read a name such as 03-04-2026, if the other names do not. Times in
    UTC are moved to `timezone`, which is by default this computer's. A file that cannot be read or
    dated still gets an entry. Raises InputError for a wrong argument, or if there is no recording.
    """
    files = listed_files(paths)
    dates = dates_of(files, date_order, timezone)
    usual, sound_model = load_baseline(baseline), load_model_or_default(model)
    return trend_of(files, dates, usual, sound_model, channel_of(channel), map)


def trend_of(
    files: Sequence[str],
    dates: Sequence[RecordingDate],
    baseline: Baseline | None,
    model: SoundModel,
    channel: int | None,
    mapper: Mapper,
) -> Trend:
    content = baseline._content if baseline else None
    results = list(mapper(partial(_analysed, model, content, channel), files))
    found = {each.place_in_baseline for each in results} - {None}
    entries = []
    for file, when, result in zip(files, dates, results, strict=True):
        in_baseline: bool | None = result.place_in_baseline is not None
        has_score = result.report is not None and result.report.change is not None
        if content and has_score and not in_baseline and len(found) < len(content.recordings):
            in_baseline = None if _may_be_in(content, when, model) else False
        entries.append(TrendEntry(file, when, result.report, result.error, in_baseline))
    name = trend_summary.common_folder(entries).name
    return Trend(name, in_time_order(entries), content is not None)


def _analysed(
    model: SoundModel, baseline: BaselineContent | None, channel: int | None, file: str
) -> FileResult:
    try:
        refuse_folder(file)
        examination = examine(read_sound_channel(Path(file), None, channel=channel), model)
    except InputError as error:
        return FileResult(error=report_table.cause_of(file, error))
    report, place = examination.against(baseline), None
    if baseline and report.change:
        # The AR models of its breaths name a recording, whatever its file is called.
        stored = [[x.reflection for x in each.phases] for each in baseline.recordings]
        own = [each.reflection for each in examination.profile.phases]
        if own in stored:
            place = stored.index(own)
            # Against itself, "no change" would be no news. A change in spite of that still is.
            if not report.change.changed:
                report = replace(report, change=None, notes=(*report.notes, IN_BASELINE))
    return FileResult(public_report(report, file, None), None, place)


def _may_be_in(baseline: BaselineContent, when: RecordingDate, model: SoundModel) -> bool:
    """Another model, a flow file or another coding finds other breaths in the same recording."""
    if when.day is None or not baseline.days:
        return baseline.model_version != model.version
    day = when.day.isoformat()
    if baseline.model_version != model.version:
        # An older baseline's days may be those on which its files were copied.
        return day <= max(baseline.days)
    return day in baseline.days
