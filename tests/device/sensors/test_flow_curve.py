"""The settings, and the way from raw values to litres."""

import numpy as np
import pytest
from msgspec.structs import replace

from lungwatch import InputError
from lungwatch.files.settings import Settings, read_settings
from lungwatch_device.config.flow_sensor import (
    Ads1115Flow,
    BridgeFlow,
    FlowSettings,
    Sdp810Flow,
    Sfm3300Flow,
)
from lungwatch_device.sensors.flowmeter.calibration import Gains, save
from lungwatch_device.sensors.flowmeter.curve import curve_of
from lungwatch_device.sensors.interface import SensorError

pytestmark = pytest.mark.device


class Source(Settings, frozen=True):
    flow: FlowSettings


def parsed(folder, table):
    (folder / "device.toml").write_text(f"format = 1\n[flow]\n{table}")
    return read_settings(folder / "device.toml", Source).flow


def l_min(settings, folder, *raw):
    return curve_of(settings, folder).l_min(np.array(raw, dtype=float)).tolist()


def test_a_table_becomes_the_settings_of_its_kind(tmp_path):
    table = 'kind = "ads1115"\naddress = 0x49\ninput = "A0-A1"\nspan_v = [-1, 1.5]\ngain = 200'
    expected = Ads1115Flow(address=0x49, input="A0-A1", span_v=(-1, 1.5), gain=200)
    assert parsed(tmp_path, table) == expected
    assert parsed(tmp_path, 'kind = "bridge"') == BridgeFlow(port="/dev/lungwatch-bridge")


@pytest.mark.parametrize(
    ("kind", "key", "value"),
    [
        ("sfm3300", "gain", "2"),
        ("sdp810", "address", "0x40"),
        ("sdp810", "gain", "0"),
        ("sdp810", "gain", "inf"),
        ("bridge", "zero_v", "nan"),
        ("ads1115", "range_mv", "5000"),
        ("ads1115", "span_v", "[3, 1]"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, kind, key, value):
    with pytest.raises(InputError, match=key):
        parsed(tmp_path, f'kind = "{kind}"\n{key} = {value}')


@pytest.mark.parametrize(
    ("settings", "raw", "expected"),
    [
        (Sfm3300Flow(), (-20, 30), [-20, 30]),
        (Sfm3300Flow(inspiration="negative"), (-20, 30), [20, -30]),
        (Sdp810Flow(gain=10, law="square_root"), (-4, 0, 9), [-20, 0, 30]),
        (BridgeFlow(gain=100, zero_v=1.5), (1, 1.75), [-50, 25]),
    ],
)
def test_the_settings_alone_can_give_litres(tmp_path, settings, raw, expected):
    assert l_min(settings, tmp_path / "absent", *raw) == expected


@pytest.mark.parametrize(
    ("settings", "command"),
    [(Sdp810Flow(), "calibrate"), (Ads1115Flow(), "calibrate"), (BridgeFlow(gain=9), "zero")],
)
def test_a_sensor_that_cannot_give_litres_says_what_to_run(tmp_path, settings, command):
    with pytest.raises(SensorError, match=f"run `lungwatch-device {command}"):
        curve_of(settings, tmp_path)


def test_what_was_measured_comes_before_the_settings(tmp_path):
    settings = Ads1115Flow(gain=100, zero_v=2)
    save(settings, tmp_path, 1.5, None)
    assert l_min(settings, tmp_path, 1, 2) == [-50, 50]
    save(settings, tmp_path, 1.5, Gains(positive=80, negative=120))
    assert l_min(settings, tmp_path, 1, 2) == [-60, 40]
    assert l_min(replace(settings, inspiration="negative", gain=1), tmp_path, 1, 2) == [60, -40]


@pytest.mark.parametrize(
    "other",
    [
        Ads1115Flow(bus=3),
        Ads1115Flow(address=0x49),
        Ads1115Flow(input="A1"),
        Ads1115Flow(range_mv=2048),
        Ads1115Flow(law="square_root"),
        BridgeFlow(),
        Sdp810Flow(),
    ],
)
def test_another_sensors_calibration_is_not_used(tmp_path, other):
    save(Ads1115Flow(), tmp_path, 1.5, Gains(80, 120))
    with pytest.raises(SensorError, match=r"not calibrated .* other settings"):
        curve_of(other, tmp_path)
    assert l_min(Sfm3300Flow(), tmp_path, 10) == [10]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: bytes(len(data)), ""),
        (lambda data: data[:40], "not a Lungwatch flow calibration"),
        (lambda data: data.replace(b"1.25", b"-1.25"), "damaged"),
        (lambda data: data.replace(b"1.25", b"1e999"), "damaged"),
        (lambda data: data.replace(b'"format":1', b'"format":2'), "upgrade Lungwatch"),
    ],
)
def test_a_damaged_file_is_never_passed_over(tmp_path, damage, cause):
    save(Sfm3300Flow(), tmp_path, 0.1, Gains(1.25, 1.0))
    path = tmp_path / "flow.json"
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(SensorError, match=rf"flow\.json: .*{cause}.*delete it"):
        curve_of(Sfm3300Flow(), tmp_path)


def test_shape_and_lost_samples_are_kept(tmp_path):
    curve = curve_of(Sdp810Flow(gain=2, law="square_root"), tmp_path)
    np.testing.assert_array_equal(curve.l_min(np.array([[4.0], [np.nan]])), [[4.0], [np.nan]])
