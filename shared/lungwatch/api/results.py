"""What the public functions return: the analysis's values, which can also show themselves."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar, get_args

import msgspec

from lungwatch.analysis import report as analysis
from lungwatch.analysis.report import as_lists
from lungwatch.arguments import path_of, wrong
from lungwatch.baseline import before_after
from lungwatch.baseline.stored import BASELINE, BaselineContent, Standing
from lungwatch.errors import InputError, naming
from lungwatch.flow.pattern import Pattern
from lungwatch.flow.spirometry.report import SittingReport
from lungwatch.presentation import (
    baseline_summary,
    flow_summary,
    report_summary,
    spirometry_summary,
    wording,
)
from lungwatch.presentation.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Part = TypeVar("_Part")
_FLOW_FORMAT = _SPIROMETRY_FORMAT = 1
_NO_AGE = "without age_years, the limits of the rate and the pulse are an adult's"


class _WithSignal(tuple[_Part, ...]):
    """Phases, breaths or blows, with what a plot needs of the signal that they were found in.

    A field of the result would get into its JSON and its messages, and a plain attribute would be
    lost by `dataclasses.replace`.
    """

    signal: object


def with_signal(parts: Iterable[_Part], signal: object) -> tuple[_Part, ...]:
    carrier = _WithSignal(parts)
    carrier.signal = signal
    return carrier


def _signal_of(parts: tuple[object, ...]) -> Any:
    return getattr(parts, "signal", None)


class _Shown(ABC):
    """It prints as the command does, and is a table in Jupyter."""

    @abstractmethod
    def _summary(self) -> Summary: ...

    def __str__(self) -> str:
        return f"{self._summary()}\n{wording.NOTICE}"

    def _repr_html_(self) -> str:
        return self._summary().as_html()


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Report(analysis.Report, _Shown):
    """What `analyze` returns. None means that a figure could not be measured."""

    def plot(self) -> "Figure":
        """The spectrogram, the phases and what was heard in each."""
        from lungwatch.presentation.plots.report import report_figure

        return report_figure(self, _signal_of(self.phases))

    def bound_on(self, figure: analysis.Figure) -> analysis.Bound | None:
        return super().bound_on(_checked_figure(figure))

    def extremes_of(self, figure: analysis.Figure) -> list[float]:
        return super().extremes_of(_checked_figure(figure))

    def _known(self, figure: analysis.Figure, side: str) -> list[float]:
        return super()._known(_checked_figure(figure), side)

    def _summary(self) -> Summary:
        remarks = [wording.CHANGE_NOTE] if self.change else []
        return replace(report_summary.summary_of(self), remarks=remarks)

    def __repr__(self) -> str:
        source = wording.describe_source(self.file, self.duration_s, self.simulated)
        figures = [
            wording.describe_finding(self),
            f"rate {wording.describe_figure(self, 'rate_per_min')}",
        ]
        if self.change:
            figures.append(wording.describe_change(self.change))
        return f"<Report of {source}: {'; '.join(figures)}>"

    def __eq__(self, other: object) -> bool:
        """A report that has been through a message is still the same report."""
        return vars(self) == vars(other) if isinstance(other, analysis.Report) else NotImplemented

    def __hash__(self) -> int:
        return super().__hash__()


def _checked_figure(figure: analysis.Figure) -> analysis.Figure:
    """A mistyped name would otherwise seem to have no bound."""
    names = get_args(analysis.Figure)
    if not isinstance(figure, str) or figure not in names:
        raise wrong("figure", f"one of {', '.join(names)}", figure)
    return figure


@dataclass(frozen=True, repr=False)
class Comparison(before_after.Comparison, _Shown):
    """What `compare` returns. It never says that the patient is well."""

    before: Report
    after: Report

    def plot(self) -> "Figure":
        """The two reports, on one scale of time and of loudness, under the verdict."""
        from lungwatch.presentation.plots.report import comparison_figure

        return comparison_figure(
            self, _signal_of(self.before.phases), _signal_of(self.after.phases)
        )

    def _summary(self) -> Summary:
        return report_summary.comparison_summary(self, _NO_AGE)

    def __repr__(self) -> str:
        cautions = f"; {wording.describe_count(len(self.cautions), 'caution')}"
        return f"<Comparison: {self.verdict}{cautions if self.cautions else ''}>"


@dataclass(frozen=True, kw_only=True, repr=False)
class FlowPattern(Pattern, _Shown):
    """What `analyze_flow` returns. None means that a figure could not be measured."""

    def to_dict(self) -> dict[str, Any]:
        """The pattern as JSON would hold it: one line of `lungwatch flow --json`."""
        return {"format": _FLOW_FORMAT, **as_lists(msgspec.to_builtins(self))}

    def plot(self) -> "Figure":
        """The trace, each breath's volume, the loops, the spectrum, and the poles and zeros."""
        from lungwatch.presentation.plots.flow import pattern_figure

        return pattern_figure(self, _needed_signal_of(self.breaths, "breaths", "analyze_flow"))

    def _summary(self) -> Summary:
        return flow_summary.summary_of(self)

    def __repr__(self) -> str:
        source = wording.describe_source(self.file, self.duration_s, self.simulated)
        breaths = wording.describe_count(len(self.breaths), "breath")
        rate = wording.describe_rate(self.rate_per_min)
        return f"<FlowPattern of {source}: {breaths}; rate {rate}>"


@dataclass(frozen=True, kw_only=True, repr=False)
class SpirometryReport(SittingReport, _Shown):
    """What `analyze_spirometry` returns. None means that a figure could not be measured."""

    def to_dict(self) -> dict[str, Any]:
        """The report as JSON would hold it: one line of `lungwatch spirometry --json`."""
        report = {"format": _SPIROMETRY_FORMAT, **as_lists(msgspec.to_builtins(self))}
        for entry, blow in zip(report["blows"], self.blows, strict=True):
            entry["is_acceptable"] = blow.is_acceptable
            entry["acceptable_for"] = list(blow.acceptable_for)
            entry["usable_for"] = list(blow.usable_for)
        return report

    def plot(self) -> "Figure":
        """Each blow's flow against its volume, and its volume against time."""
        from lungwatch.presentation.plots.spirometry import spirometry_figure

        return spirometry_figure(self, _needed_signal_of(self.blows, "blows", "analyze_spirometry"))

    def _summary(self) -> Summary:
        return spirometry_summary.summary_of(self)

    def __repr__(self) -> str:
        blows = wording.describe_count(len(self.blows), "blow")
        fev1, fvc = (wording.describe_amount(x, "L", 2) for x in (self.fev1_l, self.fvc_l))
        return (
            f"<SpirometryReport of {blows}{' (simulated)' if self.simulated else ''}: "
            f"FEV1 {fev1} (grade {self.fev1_grade}); FVC {fvc} (grade {self.fvc_grade})>"
        )


def _needed_signal_of(parts: tuple[object, ...], name: str, function: str) -> Any:
    if (signal := _signal_of(parts)) is None:
        raise InputError(f"there is no flow to draw, since these {name} are not from {function}")
    return signal


@dataclass(frozen=True, repr=False)
class Baseline(_Shown):
    """What `enrol` returns and `analyze` compares with."""

    _content: BaselineContent

    def __post_init__(self) -> None:
        if not isinstance(self._content, BaselineContent):
            raise InputError("a baseline comes from `enrol`, or from `Baseline.load`")

    @property
    def standing(self) -> Standing:
        """Provisional until its recordings are of three days."""
        return self._content.standing

    @property
    def warning(self) -> str | None:
        """For a clinician to confirm, if it was enrolled on abnormal sound."""
        return self._content.warning

    @property
    def left_out(self) -> dict[int, str]:
        """The reason for each recording that was left out, by its number from 1."""
        return {each.number: each.reason for each in self._content.left_out}

    def save(self, path: str | os.PathLike[str]) -> None:
        BASELINE.write(path_of(path, "path"), self._content)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Baseline":
        content = BASELINE.read(path_of(path, "path"))
        with naming(path):
            content.check_front_end()
        return cls(content)

    def plot(self) -> "Figure":
        """The spectra of inspiration and expiration, and those of any prototypes."""
        from lungwatch.presentation.plots.baseline import baseline_figure

        return baseline_figure(self._content)

    def _summary(self) -> Summary:
        title = "Simulated baseline" if self._content.simulated else "Baseline"
        return baseline_summary.summary_of(self._content, title)

    def __repr__(self) -> str:
        return f"<Baseline of {len(self._content.recordings)} recording(s), {self.standing}>"
