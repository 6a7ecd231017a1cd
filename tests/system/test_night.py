"""A child's bad night: a phone and a nurse in Chromium, and a real broker, host and device."""

import re
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from itertools import count

import pytest
from playwright.sync_api import expect

from lungwatch.analysis.report import Interference
from lungwatch_host.db import alerts, entries
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.simulation.files import write_sound
from lungwatch_host.simulation.home import with_interference
from lungwatch_host.synthetic_chest import Chest, simulate
from tests.device.web.phone import Phone
from tests.processes import free_port, wait_until
from tests.system.nurse import Nurse

pytestmark = [pytest.mark.browser, pytest.mark.device, pytest.mark.loop, pytest.mark.slow]

SECONDS, SITE = 6, "left lower back"
WHEEZY_CHILD = Chest(rate_per_min=36, wheeze=0.8, corner_hz=260)
PLAN = {
    "action_plan": "Simulated: sit the child up, and give the reliever.",
    "clinic_phone": "+1 202 555 0100",
    "emergency_phone": "+1 202 555 0199",
    "reliever": "Simulated: the blue inhaler, through the spacer.",
    "wait_minutes": "1",
}
REPLY = "Simulated: a nurse will phone you now."


class Night:
    def __init__(self, site):
        self.site, self._seeds = site, count()
        born = datetime.now(UTC).date() - timedelta(days=4 * 365 + 100)
        site.add_device("--microphone", "any", "--terminal", "--site", SITE, "--born", born)
        site.edit_device('kind = "microphone"\nname = "any"', 'kind = "file"\npath = "chest.wav"')
        site.edit_device("seconds = 30", f"seconds = {SECONDS}")
        # The phone must find the page at the same port after the device is killed.
        site.edit_device("[panel]", f'[page]\nlisten = "127.0.0.1"\nport = {free_port()}\n[panel]')
        self.breathe(is_crying=True)

    @property
    def patient_path(self):
        return f"/patients/{self.site.assignment().patient_id}"

    def breathe(self, is_crying=False):
        seed, folder = next(self._seeds), self.site.folder
        cries = [Interference(0, SECONDS, "crying")] if is_crying else []
        breathing = with_interference(simulate(WHEEZY_CHILD, SECONDS, seed), cries, seed)
        write_sound(folder / "draft.wav", breathing).rename(folder / "chest.wav")

    def entries_and_alerts(self):
        """At the clinic, of the device's present patient. The oldest first."""
        patient_id = self.site.assignment().patient_id
        with Clinic(self.site.folder / "clinic") as clinic, clinic.database.reading() as db:
            entered = [each.entry for each in entries.newest_entries(db, patient_id)]
            return entered[::-1], alerts.newest_alerts(db, patient_id)[::-1]

    def entry_ids_at_home(self):
        with closing(sqlite3.connect(self.site.folder / "state-pi/outbox.db")) as db:
            return [id_ for (id_,) in db.execute("SELECT id FROM entries ORDER BY sequence")]


def test_a_night_with_the_broker_down_and_the_device_killed_then_a_handover(site, chromium):
    night = Night(site)
    with (
        site.broker,
        site.host,
        site.device,
        Nurse(chromium, site.login_link()) as nurse,
        Phone(chromium) as phone,
    ):
        nurse.open(f"{night.patient_path}/plan")
        nurse.submit("Save care plan", **PLAN)
        nurse.submit("Turn their page on")
        first_link = nurse.hand_out(night.patient_path)
        phone.page.goto(first_link)

        measure_while_the_broker_goes_down(night, phone)
        read_the_plan(phone)
        take_the_reliever_test_through_a_kill(night, phone)
        check_that_the_clinic_has_everything_once(night)
        acknowledge_and_reply(night, nurse, phone)
        second_link = replace_the_key(night, nurse, phone, first_link)
        hand_over(night, nurse, phone, second_link)
    assert "Traceback" not in site.device.output + site.host.output


def measure_while_the_broker_goes_down(night, phone):
    phone.is_at("What would you like to do?")
    phone.tap("Listen to the chest")
    expect(phone.page.get_by_role("img", name=f"Back. Place: {SITE}")).to_be_visible()
    phone.tap("Start listening")
    phone.is_at("It heard crying")
    wait_until(night.site.stored)
    night.site.broker.kill()

    night.breathe()
    phone.tap("Try again")
    phone.is_at("Listen once more")
    phone.sees("Wheeze was heard")
    night.breathe()
    phone.tap("Listen again")
    phone.is_at("Get help now")
    for words in ("Wheeze was heard", "Saved on the device", "Not sent yet", "Not seen by anyone"):
        phone.sees(words)
    assert phone.first_call() == "tel:+12025550100"


def read_the_plan(phone):
    phone.tap("Home")
    phone.tap("Action plan and phone numbers")
    phone.is_at("Action plan and phone numbers")
    for name in ("action_plan", "reliever", "clinic_phone", "emergency_phone"):
        phone.sees(PLAN[name], "main")
    phone.tap("Home")


def take_the_reliever_test_through_a_kill(night, phone):
    site = night.site
    phone.tap("Test the reliever")
    phone.is_at("Take the reliever")
    phone.sees(PLAN["reliever"])
    phone.tap("It has been taken")
    phone.is_at("Let the reliever work")
    phone.tap("I am worried")
    phone.sees("What you entered")
    phone.sees("Not sent yet")
    phone.tap("A measurement is under way")
    phone.is_at("Let the reliever work")

    site.device.kill()
    phone.sees("The device is not answering", "#stale")
    site.device.start()
    expect(phone.page.locator("#stale")).to_be_empty(timeout=30_000)
    # The wait goes on from where it was, and does not start again.
    expect(phone.page.get_by_role("timer")).to_contain_text(re.compile(r"0:[0-4]\d"), timeout=5000)
    assert (len(site.stored()), night.entries_and_alerts()) == (1, ([], []))
    site.broker.start()

    night.breathe()
    expect(phone.page.get_by_role("button", name="The same")).to_be_visible(timeout=60_000)
    phone.tap("The same")
    phone.is_at("Hold it flat on bare skin")
    phone.tap("Start listening")
    phone.sees("After the reliever")
    for words in ("It is no better after the reliever", "Sent to the clinic", "Not seen by anyone"):
        phone.sees(words)


def check_that_the_clinic_has_everything_once(night):
    site = night.site
    wait_until(
        lambda: site.has_delivered_all() and not site.assignment().status.unconfirmed_readings
    )
    readings, (entered, raised) = site.stored(), night.entries_and_alerts()
    assert [each.id for each in readings] == list(site.outbox())
    assert [each.report.finding for each in readings] == [None, *["continuous"] * 3]
    assert readings[0].report.quality.reasons == ("crying",)

    assert [each.id for each in entered] == night.entry_ids_at_home()
    worried, tested = entered
    test = tested.content.reliever_test
    assert worried.content.answers.is_worried
    assert (test.before_id, test.after_id) == (readings[2].id, readings[3].id)
    assert (test.verdict, test.feeling, test.waited_s >= 60) == ("same", "same", True)

    (alert,) = raised
    assert (alert.level, alert.state) == ("urgent", "new")
    assert {each.latest.kind for each in alert.reasons} == {"wheeze", "worried", "reliever"}


def acknowledge_and_reply(night, nurse, phone):
    nurse.open("/")
    expect(nurse.row_of("Simulated 01")).to_contain_text("New alert")
    nurse.open(night.patient_path)
    nurse.sees("Urgent", "#reliever")
    halves = nurse.page.locator("#reliever .pair section")
    expect(halves).to_contain_text(["Before the reliever", "After it"])
    expect(halves.get_by_role("link", name="this reading")).to_have_count(2)
    phone.sees("Not seen by anyone yet")  # looking is not enough

    nurse.submit("Acknowledge")
    phone.sees("Seen by the clinic")
    nurse.submit("Send message", text=REPLY)
    phone.tap("New message")
    phone.sees(REPLY)
    phone.tap("I have read this")
    nurse.sees(re.compile(r"read (at|by) "), "#message-list")


def replace_the_key(night, nurse, phone, old_link):
    nurse.open(f"{night.patient_path}/plan")
    nurse.submit("Replace the key")
    check_is_shut_out(phone, old_link)
    link = nurse.hand_out(night.patient_path)
    phone.page.goto(link)
    phone.is_at("Get help now")
    return link


def hand_over(night, nurse, phone, old_link):
    night.site.command("devices", "reassign", "pi", "--patient", "Simulated 02")
    wait_until(lambda: night.site.assignment().is_on_device)
    nurse.open(f"{night.patient_path}/plan")
    nurse.submit("Turn their page on")
    link = nurse.hand_out(night.patient_path)
    check_is_shut_out(phone, old_link)

    phone.page.goto(link)
    phone.is_at("What would you like to do?")
    for screen, words in (
        ("History", "Nothing has been measured or entered yet"),
        ("Messages", "There are no messages"),
        ("Action plan and phone numbers", "This device holds no action plan"),
    ):
        check_shows_nothing_of_the_night(phone)
        phone.tap(screen)
        phone.sees(words, "main")
        check_shows_nothing_of_the_night(phone)
        phone.tap("Home")
        phone.is_at("What would you like to do?")
    assert (night.site.stored(), night.entries_and_alerts()) == ([], ([], []))


def check_is_shut_out(phone, old_link):
    phone.is_at("Enter your key")
    check_shows_nothing_of_the_night(phone)
    phone.page.goto(old_link)
    phone.sees("That key is not right, or it has been replaced")


def check_shows_nothing_of_the_night(phone):
    html = phone.page.content()
    assert [x for x in ("Simulated", "Wheeze", "Get help now", "555") if x in html] == []
