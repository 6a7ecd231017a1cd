"""A patient at a device with mock pins. Time and the stethoscope are simulated."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from lungwatch.baseline.placement import Placement
from lungwatch.files.model_file import default_model
from lungwatch.triage.limits import limits_for_group
from lungwatch_device.config.device import Measuring, PanelSettings
from lungwatch_device.measurement import live
from lungwatch_device.measurement.reading import reading_of
from lungwatch_device.measurement.source import SaveResult
from lungwatch_device.measurement.triage import HomeTriage
from lungwatch_device.panel.lights import Lights
from lungwatch_device.sensors.interface import Block, SensorError
from lungwatch_device.sensors.recorder import Recorder
from lungwatch_host.synthetic_chest import RATE_HZ, Chest, simulate
from tests.samples import moment

TICK_S = 0.25
PINS = PanelSettings()


def breathing(**chest):
    return simulate(Chest(**chest), 13, seed=2).sound


def hiss(level):
    return np.random.default_rng(0).normal(0, level, 13 * RATE_HZ).clip(-1, 1)


class Stethoscope:
    def __init__(self):
        self.sound, self.is_plugged_in, self.is_listening = breathing(), True, False

    def start(self):
        self._check()
        self._at, self.is_listening = 0, True

    def read(self):
        self._check()
        first, self._at = self._at, self._at + round(TICK_S * RATE_HZ)
        return [Block("sound", self.sound[first : self._at, None], RATE_HZ, first, 0)]

    def _check(self):
        if not self.is_plugged_in:
            raise SensorError("it is unplugged", "plug it in")

    def stop(self):
        self.is_listening = False


class WatchedLights(Lights):
    def __init__(self):
        super().__init__(PINS)
        self.instructions, self.help, self.notes = [], [], []

    def show(self, instruction):
        self.instructions.append(instruction)
        super().show(instruction)

    def show_note(self, words):
        self.notes.append(words)
        super().show_note(words)

    def show_help(self, words, is_sounded):
        self.help.append((words, is_sounded))
        super().show_help(words, is_sounded)


class Home:
    def __init__(
        self, pins, monkeypatch, sites=("back",), age_group=None, has_clinic=True, **measuring
    ):
        self.now_s, self.midnight, self._pins = 1.0, datetime.fromisoformat("2030-01-01"), pins
        monkeypatch.setattr(live, "monotonic", lambda: self.now_s)
        monkeypatch.setattr(
            live, "_local_time", lambda: self.midnight + timedelta(seconds=self.now_s)
        )
        self.stethoscope, self.panel = Stethoscope(), WatchedLights()
        self.limits = limits_for_group(age_group)
        self.readings, self.is_sent, self.can_save = [], True, True
        self.report = None  # given in place of the analysis's own
        self.source = live.LiveSource(
            Recorder(self.stethoscope),
            list(map(Placement, sites)),
            Measuring(seconds=12, paced_seconds=12, **measuring),
            self.panel,
            HomeTriage(lambda: self.limits, ()),
            (lambda: self.is_sent) if has_clinic else None,
        )

    @property
    def steps(self):
        return [instruction.step for instruction in self.panel.instructions]

    def is_on(self, name):
        return bool(self._pins.pin(getattr(PINS, name)).state)

    def press(self):
        pin = self._pins.pin(PINS.button)
        pin.drive_low()
        pin.drive_high()
        self.wait(TICK_S)

    def wait(self, duration_s):
        for _ in range(round(duration_s / TICK_S)):
            self.now_s += TICK_S
            if measurement := self.source.poll():
                reading = reading_of(measurement, default_model(), None, "assignment", moment())
                if self.report:
                    reading = replace(reading, report=self.report, profile=None)
                self.readings.append(reading)
                self.is_sent = False
                self.source.on_result(SaveResult(reading, self.can_save))

    def wait_for(self, step):
        before = len(self.steps)
        for _ in range(4000):
            self.wait(TICK_S)
            if step in self.steps[before:]:
                return self.panel.instructions[-1]
        raise AssertionError(f"no {step} after {self.steps}")
