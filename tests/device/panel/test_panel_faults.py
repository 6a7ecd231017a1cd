"""A GPIO chip that has moved, is missing or fails. lgpio is a stand-in: no hardware has run."""

import os
import sys
from pathlib import Path

import pytest

from lungwatch_device.panel import recovery
from lungwatch_device.panel.interface import Instruction
from tests.processes import Service, wait_until

pytestmark = pytest.mark.device

ON_A_PI_5 = (sys.executable, Path(__file__).with_name("pi_5") / "run_device.py", "run")
AMBER = 24  # lit, since there is no microphone


@pytest.fixture
def dev(site):
    (folder := site.folder / "dev").mkdir()
    for number in (0, 4, 10):
        (folder / f"gpiochip{number}").write_text("gpio-brcmstb@107d508500")
    (folder / "gpiochip1").mkdir()  # one that cannot be opened
    site.add_device("--microphone", "absent")
    variables = os.environ | {"PI_DEV": str(folder)}
    site.device = Service(site.folder / "device.log", *ON_A_PI_5, cwd=site.folder, env=variables)
    return folder


def is_amber(dev):
    return (pin := dev / f"pin-{AMBER}").exists() and pin.read_text() == "1"


def panel_faults(site):
    health = site.health()
    return health and [each for each in health.faults if each.startswith("panel: ")]


@pytest.mark.parametrize(
    ("number", "label"), [(15, "pinctrl-rp1"), (4, "pinctrl-rp1"), (0, "pinctrl-bcm2711")]
)
def test_the_header_is_found_whatever_its_number(site, dev, number, label):
    (dev / f"gpiochip{number}").write_text(label)
    with site.device:
        wait_until(lambda: is_amber(dev) or "panel" in site.device.output)
    assert "panel" not in site.device.output


def test_a_failed_panel_is_reported_and_retried_while_updates_go_on(site, dev):
    def send_settings(seconds):
        before = site.assignment().status.settings_version
        site.command("settings", "send", "--device", "pi", "--seconds", seconds)
        wait_until(lambda: site.assignment().status.settings_version != before)

    with site.broker, site.host, site.device:
        assert "GPIO pins cannot be used" in wait_until(lambda: panel_faults(site))[0]
        send_settings(20)
        (dev / "gpiochip15").write_text("pinctrl-rp1")
        wait_until(lambda: is_amber(dev) and panel_faults(site) == [])

        (dev / "gpiochip15").unlink()
        wait_until(lambda: panel_faults(site))
        (dev / f"pin-{AMBER}").unlink()
        (dev / "gpiochip16").write_text("pinctrl-rp1")
        wait_until(lambda: is_amber(dev) and panel_faults(site) == [])
        assert site.device.process.poll() is None


class Flaky:
    def __init__(self):
        self.is_broken, self.is_pressed, self.shown = False, False, []

    def _do(self, *what):
        if self.is_broken:
            raise OSError(19, "No such device")
        self.shown += what

    def was_pressed(self):
        self._do()
        pressed, self.is_pressed = self.is_pressed, False
        return pressed

    def show(self, instruction):
        self._do(instruction.step)

    def show_help(self, words, is_sounded):
        self._do((words, is_sounded))

    def close(self):
        self._do()


@pytest.fixture
def flaky(monkeypatch):
    monkeypatch.setattr(recovery, "_RETRY_AFTER_S", 0)
    return Flaky()


def test_a_signal_to_seek_help_that_was_missed_is_given_and_sounded_once(flaky):
    panel = recovery.RecoveringPanel(lambda: flaky)
    flaky.is_broken = True
    panel.show_help("seek help", is_sounded=True)
    panel.show(Instruction("saved"))
    assert (panel.check(), panel.was_pressed()) == (["panel: OSError(19, 'No such device')"], False)
    for is_broken in (False, True, False):
        flaky.is_broken = is_broken
        assert bool(panel.check()) == is_broken
    assert flaky.shown == [("seek help", True), "saved", ("seek help", False), "saved"]


def test_checking_the_panel_loses_no_press(flaky):
    panel, flaky.is_pressed = recovery.RecoveringPanel(lambda: flaky), True
    assert (panel.check(), panel.was_pressed(), panel.was_pressed()) == ([], True, False)
