"""The patient's page in Chromium, at the size of a small phone."""

import csv
import os
import re
import subprocess
import sys
import time

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect

from lungwatch.protocol import messages, topics
from lungwatch.protocol.care_plan import Notices, NurseMessage, Reliever, WatchedPeriod, page_link
from lungwatch_device.measurement import reliever
from tests.device.sensors.virtual_microphone import NAME, at_48_khz
from tests.device.web.bedside import KEY, SITE
from tests.processes import Service, wait_until

pytestmark = [pytest.mark.browser, pytest.mark.device]

MARKUP = "<img src=x onerror=alert(1)>"
PLAN = {
    "action_plan": "If there is a wheeze, take the reliever as agreed.\nIf it does not help, call.",
    "clinic_phone": "+44 (0)20 7946 0000",
    "emergency_phone": "999",
    "reliever": Reliever("Use the blue inhaler through the spacer, as on its label."),
    "watched": (WatchedPeriod(tuple(range(7)), 0, 24 * 60),),
}


def scan(phone, bedside):
    wait_until(bedside.is_open, 20)
    phone.page.goto(page_link(f"{bedside.address}/", KEY))
    phone.is_at("What would you like to do?")
    assert KEY not in phone.page.url


def test_a_night_from_a_retake_to_the_nurses_message(phone, bedside, host, monkeypatch):
    monkeypatch.setattr(reliever, "_DOUBLE_PRESS_S", 0)
    hiss = np.random.default_rng(0).normal(0, 0.002, 15 * 8000)
    soundfile.write(bedside.folder / "chest.wav", hiss, 8000)
    bedside.start()
    host.send_plan(**PLAN)
    scan(phone, bedside)
    expect(phone.page.get_by_role("button", name="I am worried")).to_be_in_viewport(ratio=1)
    phone.tap("Listen to the chest")
    phone.is_at("Hold it flat on bare skin")
    expect(phone.page.get_by_role("img", name=f"Back. Place: {SITE}")).to_be_visible()
    phone.tap("Start listening")
    phone.is_at("It could not hear the chest")
    bedside.breathe(wheeze=0.8, heart_rate_per_min=90)
    phone.tap("Try again")
    phone.is_at("Listen once more")
    phone.sees("Wheeze was heard")
    phone.tap("Listen again")
    phone.page.wait_for_url("**/#/result")
    phone.is_at("Get help now")
    assert phone.first_call() == "tel:+442079460000"
    for words in ("take the reliever as agreed", "Simulated", "Saved on", "Not sent yet"):
        phone.sees(words)
    readings = {x.id: x for x in host.received(topics.READING, messages.READING)}
    assert [x.report.duration_s for x in readings.values()] == [6, 14, 14]
    host.confirm(*readings)
    phone.sees("Sent to the clinic", "#announcer[aria-live]")
    phone.sees("Not seen by anyone yet")
    phone.page.get_by_role("heading", name="Wheeze was heard").evaluate("x => x.scrollIntoView()")
    phone.check("figures")

    phone.tap("Test the reliever")
    phone.is_at("Take the reliever")
    phone.sees("as on its label")
    phone.tap("It has been taken")
    phone.is_at("Let the reliever work")
    phone.sees("Do not wait for this timer: there are signs that need help now")
    bedside.stop()
    phone.page.evaluate("answeredAt -= STALE_AFTER_MS")
    phone.sees("The device is not answering", "#stale[role=alert]")
    phone.check("stale")
    phone.tap("I am worried")
    phone.sees("nobody may have been told", "dialog")
    assert phone.first_call("dialog") == "tel:999"
    phone.check("help")
    phone.tap("Close")
    bedside.breathe(wheeze=0.8, heart_rate_per_min=91)
    bedside.start()
    expect(phone.page.locator("#stale")).to_be_empty()
    expect(phone.page.get_by_role("timer")).to_contain_text("14:")
    phone.tap("Measure now")
    phone.is_at("How is the breathing now?")
    phone.tap("The same")
    phone.is_at("Hold it flat on bare skin")
    phone.tap("Start listening")
    phone.page.wait_for_url("**/#/result")
    for words in (
        "It is no better after the reliever",
        "Before the reliever",
        "After the reliever",
    ):
        phone.sees(words)
    (entry,) = wait_until(lambda: host.entries, 20)
    test = entry.content.reliever_test
    assert (test.before_id, test.feeling, entry.after_reading) == (list(readings)[2], "same", 4)

    message = NurseMessage("m1", round(1000 * time.time()), f"We will call you. {MARKUP}")
    host.send("notices", Notices((message,), (entry.id,)))
    phone.sees("Seen by the clinic")
    phone.tap("New message")
    phone.is_at("Messages")
    phone.sees(MARKUP)
    phone.tap("I have read this")
    phone.sees("You have read this")
    assert wait_until(lambda: host.status.page.receipts, 20)[0].message_id == "m1"
    phone.tap("Home")
    phone.tap("History")
    phone.is_at("History")
    phone.sees("Breaths a minute")

    host.send_plan("another key, of the next handout", **PLAN)
    phone.is_at("Enter your key")
    assert "999" not in phone.page.content()


def test_the_diary_questions_what_is_unlikely_and_keeps_the_other_answers(phone, bedside):
    scan(phone, bedside.start())
    phone.tap("Say how it is going")
    phone.is_at("How is the breathing?")
    phone.page.get_by_role("button", name="More breathless").dblclick()
    phone.is_at("Was sleep broken")
    phone.tap("Skip")
    phone.is_at("How is the cough?")
    phone.tap("Yellow or green")
    phone.is_at("How much reliever")
    phone.fill("Puffs", "6")
    phone.page.keyboard.press("Enter")
    phone.is_at("Did you measure")
    phone.fill("Oxygen", "128")
    phone.fill("Temperature", "101,3")
    phone.tap("Save")
    expect(phone.page.get_by_label("Oxygen")).to_have_accessible_description(re.compile("pulse"))
    expect(phone.page.get_by_label("Oxygen")).to_be_focused()
    phone.check("refused")
    phone.fill("Oxygen", "88 %")
    phone.tap("Save")
    phone.is_at("Is this right?")
    phone.sees("Fahrenheit, which is 38.5 °C")
    phone.tap("Yes, save it")
    phone.is_at("Call the emergency number now")
    assert phone.first_call() == "tel:112"
    for words in ("Oxygen is low (88%)", "More breathless", "Yellow", "6 puffs", "Nobody else"):
        phone.sees(words)
    assert not re.search(r"\b4 puffs|limit of 4\b", phone.page.inner_text("main"))


def test_a_key_can_be_typed_and_worry_is_one_tap(phone, bedside, host):
    bedside.start()
    host.send_plan(**PLAN | {"watched": (WatchedPeriod((), 0, 0),)})
    wait_until(bedside.is_open, 20)
    phone.page.goto(bedside.address)
    phone.is_at("Enter your key")
    phone.tap("Call for help")
    assert phone.first_call("dialog") == "tel:112"
    phone.tap("Close")
    phone.fill("type the key", "wrong")
    phone.tap("Open")
    phone.sees("That key is not right", "#key-error[role=alert]")
    phone.fill("type the key", "oi23 4567 89ab cdef")
    phone.tap("Open")
    phone.is_at("What would you like to do?")
    phone.page.get_by_role("button", name="I am worried").dblclick()
    phone.is_at("Get help now")
    assert phone.first_call() == "tel:999"
    phone.sees("Nobody at the clinic is watching now")
    phone.tap("I am no longer worried")
    phone.is_at("Your answers")
    wait_until(lambda: len(host.entries) > 1, 20)
    assert [each.content.answers.is_worried for each in host.entries] == [True, False]


def test_from_one_command_to_a_result_through_pyaudio(phone, tmp_path, microphone, well):
    played = at_48_khz(well, tmp_path / "played.wav")
    microphone.plug_in()
    microphone.play(played)
    (browser := tmp_path / "browser").write_text(f'#!/bin/sh\necho "$1" > {tmp_path}/opened\n')
    browser.chmod(0o700)
    variables = os.environ | {"BROWSER": str(browser), "XDG_DATA_HOME": str(tmp_path)}
    command = (sys.executable, "-m", "lungwatch_device", "home", "--seconds", "10", "--port", "0")
    with Service(tmp_path / "log", *command, env=variables, stdin=subprocess.DEVNULL) as home:
        opened = tmp_path / "opened"
        address = wait_until(lambda: opened.exists() and opened.read_text().strip(), 60)
        assert re.fullmatch(r"http://127\.0\.0\.1:\d+/", address)
        assert f'Listening with "{NAME}"' in home.output
        phone.page.goto(address)
        phone.is_at("How old")
        phone.tap("12 years or older")
        phone.tap("Add your action plan")
        phone.is_at("Your plan")
        phone.fill("Emergency number", "nine")
        phone.fill("Action plan", f"Sit up. {MARKUP}")
        phone.tap("Save")
        phone.sees("Give one phone number")
        phone.fill("Emergency number", "911")
        phone.tap("Save")
        phone.is_at("Action plan and phone numbers")
        phone.sees(MARKUP, "main")
        phone.tap("Home")
        phone.tap("Listen to the chest")
        phone.tap("Start listening")
        phone.is_at("Get ready")
        microphone.play(played)
        phone.is_at("Listening")
        widths = set()
        wait_until(
            lambda: (
                widths.add(phone.page.locator("#level").get_attribute("style")) or len(widths) > 3
            ),
            8,
        )
        phone.check("level")
        phone.is_at("The result")
        for words in ("No wheeze or crackles were heard", "does not mean that all is well"):
            phone.sees(words)
        phone.tap("Done")
        phone.tap("Microphone")
        phone.is_at("Which microphone")
        phone.tap(NAME)
        phone.tap("Summary for a doctor")
        phone.is_at("Summary for a doctor")
        with phone.page.expect_download() as download:
            phone.tap("Save as a spreadsheet")
        (row,) = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
        assert float(row["rate_per_min"]) == pytest.approx(18, abs=2)
        phone.page.emulate_media(media="print")
        expect(phone.page.get_by_role("cell", name="No wheeze")).to_be_visible()
        expect(phone.page.locator("footer")).to_be_hidden()
    assert (tmp_path / "lungwatch").stat().st_mode & 0o077 == 0
