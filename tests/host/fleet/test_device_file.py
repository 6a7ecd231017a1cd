from datetime import date

import pytest

from lungwatch import InputError
from lungwatch.files.settings import read_settings
from lungwatch_device.config.device import DeviceConfig
from lungwatch_host.fleet.device_file import Equipment
from lungwatch_host.fleet.provisioning import provision

AWKWARD = 'USB "PnP" {kind} \\ # Ø'


def test_names_stay_text_and_the_commented_keys_work(tmp_path, clinic):
    path, equipment = tmp_path / "pi.toml", Equipment((AWKWARD, "Left  Back"), "bell", AWKWARD)
    provision(clinic, "pi", "Simulated 01", path, born=date(1950, 1, 1), equipment=equipment)
    config = read_settings(path, DeviceConfig)
    assert (config.source.sound.name, config.age_group) == (AWKWARD, "12 and over")
    assert [each.site for each in config.source.placements] == [AWKWARD.lower(), "left back"]
    text = path.read_text().replace('when = "button"', 'when = "schedule"')
    assert ("Simulated" in text, "1950" in text) == (False, False)
    for key in ("[source.flow]", "kind = ", "times = ", "paced_per_min = ", "button = "):
        text = text.replace(f"\n# {key}", f"\n{key}")
    path.write_text(text)
    config = read_settings(path, DeviceConfig)
    assert (config.source.flow.bus, config.measuring.paced_per_min) == (1, 15)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"microphone": "a", "has_bridge": True}, "not both"),
        ({"microphone": " "}, "plain text"),
        ({"sites": ("a", "b")}, "need --microphone or --bridge"),
        ({"sites": ("a", "A"), "has_bridge": True}, "same name"),
        ({"sites": ("a" * 49,), "has_bridge": True}, "48 characters"),
    ],
)
def test_equipment_that_no_device_could_run_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        Equipment(**options)
