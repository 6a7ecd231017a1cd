"""Many results as one table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self, overload

from lungwatch.analysis.report import Report
from lungwatch.arguments import PathLike, is_collection, path_of, wrong
from lungwatch.baseline.before_after import Comparison
from lungwatch.errors import InputError, printable
from lungwatch.flow.pattern import Pattern
from lungwatch.flow.spirometry.report import SittingReport
from lungwatch.presentation import report_table, result_rows
from lungwatch.presentation.wording import describe_count

Result = Report | Pattern | SittingReport | Comparison
_Row = dict[str, Any]
_EXPECTED = "what analyze, analyze_flow, analyze_spirometry or compare returned"


@dataclass(frozen=True, repr=False)
class Table(Sequence[_Row]):
    """Rows as dicts, so `pandas.DataFrame(table)` takes it. None was not measured, or is empty.

    `table[0]` is a row and `table["finding"]` a column. `results` holds what each row was made
    from, with None for a file that could not be read.
    """

    columns: tuple[str, ...]
    rows: tuple[_Row, ...]
    results: tuple[Any, ...]

    @classmethod
    def of(cls, columns: Sequence[str], rows: Iterable[_Row], results: Iterable[Any]) -> Self:
        whole = (
            {name: None if row.get(name) == "" else row.get(name) for name in columns}
            for row in rows
        )
        return cls(tuple(columns), tuple(whole), tuple(results))

    def __len__(self) -> int:
        return len(self.rows)

    @overload
    def __getitem__(self, key: int) -> _Row: ...
    @overload
    def __getitem__(self, key: slice) -> Self: ...
    @overload
    def __getitem__(self, key: str) -> list[Any]: ...
    def __getitem__(self, key: int | slice | str) -> _Row | Self | list[Any]:
        if isinstance(key, slice):
            return type(self)(self.columns, self.rows[key], self.results[key])
        if isinstance(key, str):
            if key not in self.columns:
                names = ", ".join(self.columns)
                raise InputError(f"there is no column '{printable(key[:40])}', only {names}")
            return [row[key] for row in self.rows]
        try:
            return self.rows[key]
        except TypeError:
            raise wrong("a table's key", "a row's number or a column's name", key) from None

    def save(self, path: PathLike) -> None:
        """As CSV for a spreadsheet. For reports, it is the file that `analyze --csv` writes."""
        target = path_of(path, "path")
        inputs = [file for each in self.results for file in result_rows.files_of(each)]
        report_table.check_table_path(target, inputs)
        report_table.save_table(target, self.rows, self.columns)

    def _repr_html_(self) -> str:
        return result_rows.as_html(self._heading(), self.columns, self.rows)

    def __repr__(self) -> str:
        return f"<Table of {self._heading()}>"

    def _heading(self) -> str:
        parts = [describe_count(len(self), "row")]
        unread = sum(each is None for each in self.results)
        unusable = sum(isinstance(x, Report) and not x.quality.usable for x in self.results)
        if unusable:
            parts.append(f"{unusable} not usable")
        if unread:
            parts.append(f"{unread} not read")
        return ", ".join(parts)


def table(results: Iterable[Result] | Result) -> Table:
    """A row for each report, flow pattern, spirometry report or comparison. All are of one kind."""
    if isinstance(results, Table):
        return results
    listed: list[Any] = list(results) if is_collection(results) else [results]  # type: ignore[arg-type]
    for each in listed:
        if not isinstance(each, Result):
            raise wrong("each of the results", _EXPECTED, each)
    if all(isinstance(each, Report) for each in listed):
        rows = report_table.with_dates([report_table.row_of(x.file, x) for x in listed])
        return Table.of(report_table.COLUMNS, rows, listed)
    if len(kinds := sorted({type(each).__name__ for each in listed})) > 1:
        raise InputError(f"a table holds results of one kind, got {' and '.join(kinds)}")
    rows = [result_rows.row_of(each) for each in listed]
    return Table.of(list(rows[0]), rows, listed)
