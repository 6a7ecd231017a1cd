"""A baseline with an airflow calibration, as version 1 stored it. Its meaning must last."""

from pathlib import Path

import pytest

import lungwatch


def test_a_stored_calibration_gives_the_same_volume(well):
    flow = lungwatch.analyze(well, baseline=Path(__file__).with_name("v1") / "with_flow.json").flow
    assert flow.tidal_volume_ml == pytest.approx(411, rel=0.03)
