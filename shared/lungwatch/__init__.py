"""Lungwatch finds breaths in lung sound, hears wheeze and crackles, and measures change.

Research software, not a certified medical device.
"""

from lungwatch import airflow, timeseries
from lungwatch._change.baseline import Baseline
from lungwatch._enrolling import enrol
from lungwatch._errors import InputError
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
