"""Lungwatch finds breaths in lung sound, hears wheeze and crackles, and measures change.

Research software, not a certified medical device.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from lungwatch._errors import InputError

if TYPE_CHECKING:
    from lungwatch import airflow, timeseries
    from lungwatch._change.baseline import Baseline
    from lungwatch._enrolling import enrol
    from lungwatch._flow_pattern import FlowPattern, analyze_flow
    from lungwatch._from_files import analyze
    from lungwatch._recordings.flow import FlowFile
    from lungwatch._report import Report

__all__ = [
    "Baseline",
    "FlowFile",
    "FlowPattern",
    "InputError",
    "Report",
    "airflow",
    "analyze",
    "analyze_flow",
    "enrol",
    "timeseries",
]

# Loaded at first use, since NumPy takes seconds on a small Pi and `--help` needs none of it.
_HOMES = {
    "Baseline": "_change.baseline",
    "FlowFile": "_recordings.flow",
    "FlowPattern": "_flow_pattern",
    "Report": "_report",
    "analyze": "_from_files",
    "analyze_flow": "_flow_pattern",
    "enrol": "_enrolling",
}


def _load(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'lungwatch' has no attribute '{name}'")
    module = _import_module(f"lungwatch.{_HOMES.get(name, name)}")
    return globals().setdefault(name, getattr(module, name) if name in _HOMES else module)


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})


if not TYPE_CHECKING:  # or a type checker would take any name
    __getattr__ = _load
