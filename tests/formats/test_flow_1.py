"""A flow calibration as version 1 stored it, for a simulated sensor. It must always open."""

from pathlib import Path

import numpy as np
import pytest

from lungwatch_device.config.flow_sensor import Ads1115Flow
from lungwatch_device.sensors.flowmeter.curve import curve_of

pytestmark = pytest.mark.device


def test_flow_calibration():
    curve = curve_of(Ads1115Flow(law="square_root"), Path(__file__).with_name("v1"))
    assert curve.l_min(np.array([1.375, 1.625, 2.625])) == pytest.approx([-85, 0, 150])
