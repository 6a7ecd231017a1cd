import pytest

from lungwatch_device.service import board

pytestmark = pytest.mark.device


def test_temperature_and_supply_are_read_or_unknown(tmp_path, monkeypatch):
    monkeypatch.setattr(board, "_SYS", tmp_path)
    assert (board.temperature_c(), board.is_under_voltage()) == (None, None)
    for name, text in {
        "thermal/thermal_zone0/temp": "61835",
        "hwmon/hwmon0/name": "cpu_thermal",
        "hwmon/hwmon1/name": "rpi_volt",
        "hwmon/hwmon1/in0_lcrit_alarm": "1",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert (board.temperature_c(), board.is_under_voltage()) == (61.8, True)
