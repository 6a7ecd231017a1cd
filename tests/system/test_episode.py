import pytest

from tests.processes import wait_until
from tests.samples import recording_file

pytestmark = pytest.mark.loop


@pytest.mark.slow
def test_from_the_first_readings_to_an_alert_and_a_new_sensor(site):
    def measure(*seeds, **chest):
        site.play(*(recording_file(site.folder / f"{n}.wav", n, **chest) for n in seeds))
        wait_until(site.has_delivered_all)

    site.add_device("--born", "1960-01-01", "--site", "left back", "--sensor", "old")
    with site.broker, site.host:
        with site.device:
            wait_until(lambda: site.assignment().status)
            measure(1, 2, 3)
            site.command("baseline", "make", "--device", "pi")
            site.command("baseline", "send", "baseline.json", "--device", "pi")
            wait_until(lambda: site.assignment().running_version == 1)
            measure(4, 5)

        config = site.folder / "device.toml"
        config.write_text(config.read_text().replace('"old"', '"new"'))
        with site.device:
            measure(6, 7, 8, corner_hz=400)
            assert site.command("alerts").startswith("No open alert")
            site.command("baseline", "make", "--device", "pi", "--force")
            site.command("baseline", "send", "baseline.json", "--device", "pi")
            wait_until(lambda: site.assignment().running_version == 2)
            measure(9, corner_hz=400)

        config.write_text(config.read_text().replace('"new"', '"old"'))
        with site.device:
            measure(10, 11, 12, wheeze=0.6)

    versions = [reading.baseline_version for reading in site.stored()]
    assert versions == [None, None, None, 1, 1, None, None, None, 2, 1, 1, 1]
    listed = site.command("alerts", "--all")
    assert listed.count("Alert ") == 1
    assert "changed from the baseline: wheeze in" in listed
