"""From an empty clinic to an alert that reached a nurse, in Chromium."""

import os

import pytest
from playwright.sync_api import expect

from lungwatch_host.worker.notifier import Notifier
from tests.host.receivers import Mailbox
from tests.host.web.test_browser import fits_the_screen, follow, press
from tests.host.web.ward import CALM, FAST, WHEEZY

pytestmark = pytest.mark.browser


def check_on_phone_and_desk(page, name):
    for width in (375, 1280):
        page.set_viewport_size({"width": width, "height": 800})
        assert fits_the_screen(page), (name, width)
        if folder := os.environ.get("LUNGWATCH_SCREENSHOTS"):
            page.screenshot(path=f"{folder}/{name}-{width}.png", full_page=True, scale="css")


def test_duty_is_set_up_and_an_alert_is_told_given_and_reported(ward, admin, page, address):
    ward.patient("Simulated 01", FAST, FAST)
    ward.patient("Simulated 02", WHEEZY, WHEEZY)
    ward.patient("Simulated 03", CALM)
    cookie = {"name": "lungwatch", "value": admin.cookies["lungwatch"], "url": address}
    page.context.add_cookies([cookie])
    page.goto(address)
    warnings = page.locator("#duty-warnings")
    expect(warnings).to_contain_text("Nobody is told of urgent alerts")
    follow(page, "See who is told")
    follow(page, "Set the addresses and the rota")

    with Mailbox() as mailbox, Notifier(ward.clinic).running():
        page.get_by_label("Server", exact=True).fill("127.0.0.1")
        page.get_by_label("Encryption").select_option("none")
        page.get_by_label("Port").fill(str(mailbox.port))
        page.get_by_label("Sender's address").fill("clinic@example.org")
        press(page, "Save mail server")
        page.get_by_label("Whose").select_option("admin")
        page.get_by_label("E-mail address").fill("admin@example.org")
        press(page, "Add address")
        expect(page.locator("#addresses")).to_contain_text("took a message", timeout=60_000)
    assert mailbox.mail[0][1]["subject"] == "Lungwatch: 1 urgent alert"
    expect(warnings).to_be_hidden()
    rota = page.locator("form[action$='/shifts']")
    rota.locator("[name=user]").select_option("nurse")
    rota.get_by_label("From").fill("17:00")
    rota.get_by_label("To").fill("08:00")
    rota.get_by_label("Fri").check()
    press(page, "Add shift")
    expect(page.locator("#shifts")).to_contain_text("nurse, Fri, 17:00 to 08:00 on the next day")
    check_on_phone_and_desk(page, "duty-settings")
    follow(page, "Who is on duty now")
    press(page, "Take over now")
    expect(page.locator("#on-duty")).to_contain_text("On duty now: admin, until")
    check_on_phone_and_desk(page, "duty")

    page.goto(f"{address}/alerts/2")
    page.locator("[name=nurse]").select_option("nurse")
    press(page, "Give")
    expect(page.locator("#alert-2")).to_contain_text("Given to nurse")
    check_on_phone_and_desk(page, "given")
    follow(page, "Worklist")
    page.get_by_label("Given to").select_option("nurse")
    press(page, "Search")
    expect(page.locator("tbody tr")).to_have_count(1)
    expect(page.locator("#worklist")).to_contain_text("leaves out 1 patient with an urgent alert")
    check_on_phone_and_desk(page, "filtered")
    follow(page, "Report")
    expect(page.get_by_role("row", name="Still open")).to_contain_text("2")
    check_on_phone_and_desk(page, "report")
