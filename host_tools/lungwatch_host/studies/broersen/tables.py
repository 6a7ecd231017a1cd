"""The paper's six tables. 1 is the first folder's state, and 2 the second's."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import mean

from scipy.signal import decimate

from lungwatch.baseline.spectra import BLOCK_SAMPLES, ORDER
from lungwatch.kernels.arrays import Floats
from lungwatch.timeseries import Model, armasel, burg, model_error
from lungwatch_host.studies.broersen.detectors import averaged_model
from lungwatch_host.studies.broersen.expirations import GROUP_SIZE

_Expirations = Sequence[Floats]
_Row = tuple[str, Sequence[float | None]]
_COLUMNS = ("P1/P2", "T1/P1", "T1/P2", "T2/P1", "T2/P2")


@dataclass(frozen=True)
class Table:
    title: str
    heading: str  # of the rows' labels
    columns: Sequence[str]
    rows: Sequence[_Row]  # None where too few expirations are long enough

    def as_text(self) -> str:
        rows = [(self.heading, self.columns)]
        rows += [(label, [_cell(each) for each in values]) for label, values in self.rows]
        lines = [self.title]
        for label, cells in rows:
            lines.append(f"  {label:<12}" + "".join(f"{cell:>10}" for cell in cells))
        return "\n".join(lines)


def six_tables(first: _Expirations, second: _Expirations) -> Iterator[Table]:
    row = partial(_errors_of_single_expirations, first, second)

    def table(title: str, heading: str, rows: dict[int, Sequence[float | None]]) -> Table:
        return Table(title, heading, _COLUMNS, [(str(key), each) for key, each in rows.items()])

    yield _table_of_averages(first, second)
    yield table(
        "II. AR models of a fixed order",
        "Order",
        {p: row(partial(burg, order=p)) for p in (1, 2, 4, 8, 16, 25, 32, 64, 128, 256, 512)},
    )
    yield table(
        "III. AR models of selected order",
        "Highest",
        {p: row(partial(armasel, kind="ar", max_order=p)) for p in (1, 2, 4, 8, 16, 32, 64, 512)},
    )
    yield table(
        "IV. AR models of selected order, from the first N samples",
        "N",
        {1 << bits: row(partial(armasel, kind="ar"), count=1 << bits) for bits in range(3, 14)},
    )
    yield table(
        "V. ARMA(p, p - 1) models of selected order",
        "Highest p",
        {p: row(partial(armasel, kind="arma", max_order=p)) for p in (2, 4, 8, 16, 32, 64)},
    )
    yield table(
        "VI. Selected type and order (ARMAsel), after decimation",
        "Factor",
        {factor: row(armasel, factor=factor) for factor in (1, 2, 4)},
    )


def _table_of_averages(*states: _Expirations) -> Table:
    def averages(expirations: _Expirations) -> list[Model]:
        starts = range(0, len(expirations) - GROUP_SIZE + 1, GROUP_SIZE)
        return [averaged_model(expirations[start : start + GROUP_SIZE]) for start in starts]

    groups = [averages(each) for each in states]
    rows = [
        (f"T{state} no. {number}", [model_error(each[0], test, BLOCK_SAMPLES) for each in groups])
        for state, (_, *tests) in enumerate(groups, 1)
        for number, test in enumerate(tests, 1)
    ]
    return Table(f"I. Averages of {GROUP_SIZE} AR({ORDER}) models", "Test", ("P1", "P2"), rows)


def _errors_of_single_expirations(
    first: _Expirations,
    second: _Expirations,
    fit: Callable[[Floats], Model],
    count: int = BLOCK_SAMPLES,
    factor: int = 1,
) -> Sequence[float | None]:
    """A state's first expiration is its prototype, and its last four are the tests."""
    states = [[each[:count] for each in state if len(each) >= count] for state in (first, second)]
    if min(map(len, states)) <= GROUP_SIZE:
        return [None] * len(_COLUMNS)

    def fitted(sound: Floats) -> Model:
        return fit(decimate(sound, factor) if factor > 1 else sound)

    def mean_error(tests: Sequence[Model], against: Model) -> float:
        return mean(model_error(against, test, count / factor) for test in tests)

    p1, p2 = (fitted(state[0]) for state in states)
    t1, t2 = ([fitted(each) for each in state[-GROUP_SIZE:]] for state in states)
    return [
        mean_error([p1], p2),
        mean_error(t1, p1),
        mean_error(t1, p2),
        mean_error(t2, p1),
        mean_error(t2, p2),
    ]


def _cell(value: float | None) -> str:
    if value is None:
        return "too short"
    return f"{value:.1f}" if value < 10 else f"{value:.0f}"
