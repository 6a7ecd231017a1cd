"""Lungwatch finds breaths in lung sound, hears wheeze and crackles, and measures change.

Research software, not a certified medical device.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from lungwatch.errors import InputError

if TYPE_CHECKING:
    from lungwatch import airflow, timeseries
    from lungwatch.api.comparison import compare
    from lungwatch.api.enrolment import enrol
    from lungwatch.api.flow_pattern import analyze_flow
    from lungwatch.api.recordings import analyze, analyze_folder, load_model
    from lungwatch.api.results import Baseline, Comparison, FlowPattern, Report, SpirometryReport
    from lungwatch.api.sources import FlowSamples
    from lungwatch.api.spirometry import analyze_spirometry
    from lungwatch.api.tables import Table, table
    from lungwatch.api.trend import Trend, trend
    from lungwatch.files.flow_logs import FlowFile

__all__ = [
    "Baseline",
    "Comparison",
    "FlowFile",
    "FlowPattern",
    "FlowSamples",
    "InputError",
    "Report",
    "SpirometryReport",
    "Table",
    "Trend",
    "airflow",
    "analyze",
    "analyze_flow",
    "analyze_folder",
    "analyze_spirometry",
    "compare",
    "enrol",
    "load_model",
    "table",
    "timeseries",
    "trend",
]

# Loaded at first use, since NumPy takes seconds on a small Pi and `--help` needs none of it.
_MODULE_OF = {
    "Baseline": "api.results",
    "Comparison": "api.results",
    "FlowFile": "files.flow_logs",
    "FlowPattern": "api.results",
    "FlowSamples": "api.sources",
    "Report": "api.results",
    "SpirometryReport": "api.results",
    "Table": "api.tables",
    "Trend": "api.trend",
    "analyze": "api.recordings",
    "analyze_flow": "api.flow_pattern",
    "analyze_folder": "api.recordings",
    "analyze_spirometry": "api.spirometry",
    "compare": "api.comparison",
    "enrol": "api.enrolment",
    "load_model": "api.recordings",
    "table": "api.tables",
    "trend": "api.trend",
}


def _load(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'lungwatch' has no attribute '{name}'")
    module = _import_module(f"lungwatch.{_MODULE_OF.get(name, name)}")
    value = getattr(module, name) if name in _MODULE_OF else module
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})


if not TYPE_CHECKING:  # or a type checker would take any name
    __getattr__ = _load
