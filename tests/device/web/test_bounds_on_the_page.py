"""A figure that is past its range, or unsteady, never passes for an ordinary one at home."""

import csv
import io
import re
from dataclasses import replace

import pytest

from lungwatch.analysis.report import Bound
from lungwatch_device.config.device import ReplaySource
from lungwatch_device.measurement import reading as reading_module
from lungwatch_device.measurement.summary import summary_of
from lungwatch_device.web.findings import lines_of
from tests.samples import REPORT, reading

UNSTEADY = (
    Bound("rate_per_min", "at least", 45, is_throughout=False),
    Bound("rate_per_min", "at most", 16, is_throughout=False),
)


def words_of(html):
    return " ".join(re.sub(r"<[^>]*>", " ", html).split())


@pytest.mark.parametrize(
    ("rate_per_min", "bounds", "line", "logged"),
    [
        (None, UNSTEADY, "16 to 45 breaths", "rate 16 to 45"),
        (16, UNSTEADY[:1], "45 breaths", "rate 45"),
        (None, (Bound("heart_rate_per_min", "at most", 40, False),), "40 heartbeats", "pulse 40"),
    ],
)
def test_lists_and_the_log_give_the_extremes(rate_per_min, bounds, line, logged):
    record = reading(report=replace(REPORT, rate_per_min=rate_per_min, bounds=bounds))
    assert f"{line} a minute for part of the time" in lines_of(record)
    assert f"{logged} for part of the time" in summary_of(record)


def test_the_result_the_charts_and_the_spreadsheet_give_the_bounds(bedside, monkeypatch):
    bounds = (*UNSTEADY, Bound("heart_rate_per_min", "at least", 230))
    real = reading_module.Reading

    def with_bounds(*, report, **fields):
        report = replace(report, rate_per_min=None, heart_rate_per_min=None, bounds=bounds)
        return real(report=report, **fields)

    monkeypatch.setattr(reading_module, "Reading", with_bounds)
    (inbox := bedside.folder / "inbox").mkdir()
    (bedside.folder / "chest.wav").rename(inbox / "1.wav")
    bedside.start(source=ReplaySource(inbox), trust_clock=True).enter()
    history = words_of(bedside.wait_for("for part of the time", "/history"))
    assert "Latest at least 230, lowest at least 230, highest at least 230." in history
    result = words_of(bedside.get("/result")["main"])
    assert "Breaths a minute Not steady 16 to 45 for part of the time Fast" in result
    assert "Heartbeats a minute at least 230 Fast" in result
    (row,) = csv.DictReader(io.StringIO(bedside.http.get("/export.csv").text))
    assert row["heart_rate_per_min"] == ""
    assert row["bounds"].endswith("of the time; heart_rate_per_min at least 230")
