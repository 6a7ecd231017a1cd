"""A patient at a device with mock pins. Time and the stethoscope are simulated."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from lungwatch.baseline.placement import Placement
from lungwatch.files.model_file import default_model
from lungwatch.protocol.care_plan import CarePlan
from lungwatch.triage.limits import limits_for_group
from lungwatch_device.config.device import Measuring, PanelSettings
from lungwatch_device.measurement import live, prompter
from lungwatch_device.measurement.diary import Diary, stored_records
from lungwatch_device.measurement.reading import reading_of
from lungwatch_device.measurement.reliever import RelieverActivity
from lungwatch_device.measurement.source import SaveResult
from lungwatch_device.measurement.spirometry import SpirometryActivity
from lungwatch_device.measurement.triage import HomeTriage
from lungwatch_device.panel.lights import Lights
from lungwatch_device.panel.words import result_note, seek_help
from lungwatch_device.sensors.flowmeter.calibration import Gains
from lungwatch_device.sensors.flowmeter.curve import Curve
from lungwatch_device.sensors.interface import Block, SensorError
from lungwatch_device.sensors.recorder import Recorder
from lungwatch_device.storage.outbox import DiskOutbox
from lungwatch_host.synthetic_chest import RATE_HZ, Chest, simulate
from tests.samples import NOW_S, moment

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


class Mouthpiece:
    """A flow sensor in L/min. Each start plays the next of `blows`, which are outward L/s."""

    def __init__(self, step_s=TICK_S):
        self.blows, self.range_l_s, self.is_plugged_in, self.is_on = [], 20, True, False
        self.step_s = step_s  # of each read

    def curve(self):
        return Curve(0, "linear", Gains(1, 1), 1)

    def start(self):
        blow = self.blows.pop(0) if self.blows else []
        self._outward = np.concatenate([np.zeros(500), blow, np.zeros(4000)])
        self._at, self.is_on = 0, True

    def read(self):
        if not self.is_plugged_in:
            raise SensorError("it is unplugged", "plug it in")
        first, self._at = self._at, self._at + round(100 * self.step_s)
        outward, limit = self._outward[first : self._at, None], self.range_l_s
        is_clipped = bool(np.abs(outward).max() >= limit)
        return [Block("flow", -60 * outward.clip(-limit, limit), 100, first, 0, is_clipped)]

    def stop(self):
        self.is_on = False


class WatchedLights(Lights):
    def __init__(self):
        super().__init__(PINS)
        self.instructions, self.help, self.notes = [], [], []

    def show(self, instruction):
        self.instructions.append(instruction)
        super().show(instruction)

    def show_result(self, record, has_concern):
        self.notes += filter(None, [result_note(record, has_concern)])
        super().show_result(record, has_concern)

    def show_help(self, concerns, is_sounded):
        self.help.append((seek_help(concerns) if concerns else "", is_sounded))
        super().show_help(concerns, is_sounded)


class Home:
    def __init__(
        self,
        pins,
        monkeypatch,
        folder,
        sites=("back",),
        age_group=None,
        has_clinic=True,
        flow=None,
        **measuring,
    ):
        self.now_s, self.midnight, self._pins = 1.0, datetime.fromisoformat("2030-01-01"), pins
        monkeypatch.setattr(prompter, "monotonic", lambda: self.now_s)
        monkeypatch.setattr(
            live, "_local_time", lambda: self.midnight + timedelta(seconds=self.now_s)
        )
        self.stethoscope, self.plan = Stethoscope(), CarePlan()
        self.limits, self._age_group = limits_for_group(age_group), age_group
        self.flow = flow or Recorder(self.stethoscope)  # the blowing test's
        self.readings, self.is_sent, self.can_save = [], True, True
        self.report = None  # given in place of the analysis's own
        self._folder, self._sites, self._has_clinic = (
            folder,
            list(map(Placement, sites)),
            has_clinic,
        )
        self._measuring = Measuring(seconds=12, paced_seconds=12, **measuring)
        self._booted_s, self._is_trusted = 0, True
        self._start()

    def _start(self):
        self.panel, self.outbox = WatchedLights(), DiskOutbox(self._folder, "assignment")
        self.prompter, records = (
            prompter.Prompter(self.panel),
            stored_records(self.outbox, "assignment"),
        )
        triage = HomeTriage(
            lambda: self.limits, records, lambda: (self.plan.limits, self._age_group)
        )
        self.diary = Diary(
            self.outbox, "assignment", self._folder, records, triage, lambda: self.plan, self._now
        )
        self.source = live.LiveSource(
            Recorder(self.stethoscope),
            self._sites,
            self._measuring,
            self.prompter,
            triage,
            (lambda: self.is_sent) if self._has_clinic else None,
            [
                RelieverActivity(self.prompter, self.diary, self._sites, self._folder),
                SpirometryActivity(self.prompter, self.diary, self.flow, self._folder),
            ],
        )

    def _now(self):
        uptime_s, boot = self.now_s - self._booted_s, f"boot-{self._booted_s:.0f}"
        return moment(uptime_s, NOW_S + self.now_s, self._is_trusted, boot)

    def close(self):
        self.source.close()
        self.outbox.close()

    def restart(self, off_s=None, is_trusted=True):
        """With `off_s`, the power was cut, and the service starts 30 s after the computer."""
        self.close()
        if off_s:
            self.now_s += off_s
            self._booted_s, self._is_trusted = self.now_s - 30, is_trusted
        self._start()

    def tap(self, choice):
        """On the page. Returns whether it was taken."""
        is_taken = self.prompter.answer(self.prompter.turn.id, choice)
        self.wait(TICK_S)
        return is_taken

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
                reading = reading_of(measurement, default_model(), None, "assignment", self._now())
                if self.report:
                    reading = replace(reading, report=self.report, profile=None)
                reading, _ = self.outbox.add(reading, None)
                self.readings.append(reading)
                self.is_sent = False
                self.source.on_result(SaveResult(reading, self.can_save))
                self.diary.add_reading(reading)

    def wait_for(self, step):
        before = len(self.steps)
        for _ in range(4000):
            self.wait(TICK_S)
            if step in self.steps[before:]:
                return self.panel.instructions[-1]
        raise AssertionError(f"no {step} after {self.steps}")
