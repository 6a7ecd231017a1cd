"""The blowing test in Chromium, with a stand-in sensor that plays simulated blows fast."""

import csv
import io

import pytest
from playwright.sync_api import expect

from lungwatch.triage.entries import EntryLimits
from lungwatch_device.sensors.recorder import Recorder
from lungwatch_device.service import bootstrap
from tests.device.patient import Mouthpiece, Stethoscope
from tests.device.web.test_browser import PLAN, scan
from tests.processes import wait_until
from tests.spirometry_data import blow

pytestmark = [pytest.mark.browser, pytest.mark.device]


@pytest.fixture
def sensor(phone, bedside, host, monkeypatch):
    made, activity = Mouthpiece(step_s=0.5), bootstrap.SpirometryActivity
    recorder = Recorder(Stethoscope(), made, made.curve)
    monkeypatch.setattr(
        bootstrap, "SpirometryActivity", lambda a, b, _, folder: activity(a, b, recorder, folder)
    )
    bedside.start()
    host.send_plan(**PLAN, limits=EntryLimits(best_peak_flow_l_min=500))
    scan(phone, bedside)
    return made


def test_best_of_three_reaches_the_clinic_the_history_and_the_summary(phone, bedside, host, sensor):
    sensor.blows = [blow(6, 6, duration_s=1.4), blow(), blow(), blow()]
    sensor.step_s = 0.05
    phone.tap("Blowing test")
    phone.is_at("Sit up straight")
    phone.tap("I am ready")
    for heading in (
        "Hold the sensor still",
        "Breathe all the way in",
        "Blast it out",
        "Keep going",
    ):
        phone.is_at(heading)
        expect(phone.page.get_by_role("button", name="Stop")).to_be_in_viewport(ratio=1)
    sensor.step_s = 0.5
    phone.is_at("That blow stopped suddenly")
    for count in (1, 2):
        phone.tap("Blow again")
        phone.sees(f"Good blows: {count} of 3")
        phone.is_at("That blow counts")
    phone.tap("Blow again")
    phone.is_at("The result")
    for words in ("3 of 4 blows", "480", "96%", "4.00", "does not mean that all is well"):
        phone.sees(words, "main")
    curve = phone.page.get_by_role("img", name="peaks at 8.0 litres a second, and ends at 4.0")
    curve.evaluate("x => x.scrollIntoView({block: 'center'})")
    phone.check("curve")
    (entry,) = wait_until(lambda: host.entries, 20)
    assert (entry.content.percent_of_best, entry.content.spirometry.acceptable_blows) == (96, 3)
    bedside.enter()
    for route in ("/history", "/summary"):
        assert "FVC 4.00 L" in bedside.get(route)["main"]
    assert "The shape of the best blow" in bedside.get("/summary")["main"]
    (row,) = csv.DictReader(io.StringIO(bedside.http.get("/export.csv").text))
    assert (float(row["fvc_l"]), row["blows"]) == (pytest.approx(4, abs=0.01), "4")


def test_a_small_sensor_a_very_low_blow_and_too_ill_to_blow(phone, sensor):
    sensor.blows, sensor.range_l_s = [blow(), blow(3, 2, rise_s=0.6), blow(2, 3)], 4.2
    phone.tap("Blowing test")
    phone.tap("I am ready")
    phone.is_at("This sensor is too small")
    phone.tap("Next")
    phone.is_at("The result")
    phone.sees("this says nothing about the breathing")
    phone.tap("Done")

    phone.tap("Blowing test")
    phone.tap("I am ready")
    phone.is_at("That blow was too gentle")
    phone.tap("I feel faint")
    phone.is_at("Stop, and sit or lie down")
    assert phone.first_call() == "tel:+442079460000"
    phone.tap("Next")
    phone.is_at("Call your clinic today")
    phone.sees("No blow could be measured, which can mean a tight chest")
    phone.tap("More breathless than usual")
    phone.sees("What you entered")
    phone.tap("Home")

    phone.tap("Blowing test")
    phone.tap("I am ready")
    phone.is_at("Peak flow is very low")
    phone.tap("Stop, and see what to do")
    phone.is_at("Call the emergency number now")
    phone.sees("36% of the personal best")
