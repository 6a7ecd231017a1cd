"""In Chromium."""

import io
import re

import pytest
import zxingcpp
from PIL import Image
from playwright.sync_api import expect

from lungwatch.protocol.care_plan import page_key_digest
from lungwatch.protocol.hotspot import hotspot_for
from tests.host.web.plans import ADDRESS, HomeDevice, change_page, save_plan
from tests.host.web.ward import CALM, FAST, MARKUP, WHEEZY, page_of
from tests.processes import LUNGWATCH, Service, wait_until
from tests.samples import EVERY_ANSWER

pytestmark = pytest.mark.browser

expect.set_options(timeout=60_000)
PASSWORD = "a few unrelated words"


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def follow(page, name):
    page.get_by_role("link", name=name).first.click()


def fits_the_screen(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def fits_one_page(page):
    pdfs = (page.pdf(format=paper) for paper in ("A4", "Letter"))
    return all(len(re.findall(rb"/Type /Page\b", each)) == 1 for each in pdfs)


def test_a_nurses_morning_in_the_demos_clinic(page, tmp_path):
    with Service(tmp_path / "log", LUNGWATCH, "demo") as demo:
        link = wait_until(lambda: re.search(r"Dashboard: (\S+)\n", demo.output), 200)[1]
        page.goto(link)
        follow(page, "Administration")
        page.get_by_label("A new user's name").fill("nurse")
        press(page, "Add user")
        first_password = page.locator("#secret").inner_text()
        press(page, "Log out")

        page.wait_for_selector("[name=name]:focus")
        page.keyboard.type("nurse")
        page.keyboard.press("Tab")
        page.keyboard.type(f"{first_password}\n")
        page.get_by_label("Present password").fill(first_password)
        page.get_by_label("New password").fill(PASSWORD)
        page.get_by_label("The new one again").fill(PASSWORD)
        press(page, "Change password")
        top = page.locator("tbody tr").first
        expect(top).to_contain_text(re.compile("Simulated 01.*New alert.*wheeze in", re.DOTALL))
        for state in ("Poor recordings", "Offline", "Not measuring", "Baseline forming", "Paused"):
            expect(page.locator("tbody")).to_contain_text(state)
        assert fits_the_screen(page)

        top.get_by_role("link").first.click()
        assert fits_the_screen(page)
        follow(page, "Listen to the latest reading")
        expect(page.get_by_role("button", name="Play the baseline")).to_be_visible()
        assert page.locator(".heard").count() > 3
        press(page, "Play this reading")
        cursor = page.locator(".cursor").first
        wait_until(lambda: float(cursor.get_attribute("x1").rstrip("%")) > 2)
        picture = page.locator(".timeline image").first
        picture.click(position={"x": 0.75 * picture.bounding_box()["width"], "y": 50})
        wait_until(lambda: page.evaluate("document.querySelector('audio').currentTime") > 15)
        assert (
            page.evaluate("document.querySelector('audio').duration"),
            fits_the_screen(page),
        ) == (20, True)

        follow(page, "Back to alert")
        page.get_by_label("Note").fill("Phoned. A simulated patient.")
        page.get_by_role("button", name="Add note").dblclick()
        expect(page.locator(".notes .typed")).to_have_text(["Phoned. A simulated patient."])
        page.get_by_label("Outcome").select_option("treatment changed")
        press(page, "Close alert")
        expect(page.get_by_role("status")).to_contain_text("closed: treatment changed")

        follow(page, "Baseline")
        press(page, "Send baseline")
        expect(page.locator("#versions")).to_contain_text("Baseline 2: confirmed by the device")

        follow(page, "Print")
        expect(page.locator(".sheet")).to_contain_text(
            re.compile("Peak readings.*Phoned", re.DOTALL)
        )
        assert page.goto(link).status == 401
        demo.process.terminate()
        assert demo.process.wait() == 0


def test_new_readings_appear_without_a_reload_and_spare_what_is_being_typed(ward, page, address):
    ward.patient("Simulated 01", CALM)
    assignment = ward.patient(MARKUP, CALM)
    page.goto(address)
    page.evaluate("window.isTheSamePage = true")
    page.get_by_role("link", name="Simulated 01").focus()
    ward.measure(assignment, WHEEZY, WHEEZY)
    expect(page.locator("tbody tr").first).to_contain_text("New alert")
    assert page.evaluate("[isTheSamePage, document.activeElement.innerText]") == [
        True,
        "Simulated 01",
    ]

    page.keyboard.press("Shift+Tab")
    page.keyboard.press("Shift+Tab")
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text(MARKUP)
    page.get_by_label("Note").fill("Half a note")
    ward.measure(assignment, FAST)
    expect(page.locator("#pressing")).to_contain_text("rate 34")
    expect(page.get_by_label("Note")).to_have_value("Half a note")
    assert page.title() == "Patient · Lungwatch"
    asked = []
    page.on("dialog", lambda dialog: asked.append(dialog.type) or dialog.dismiss())
    page.get_by_role("link", name="the latest reading").first.click(no_wait_after=True)
    expect(page.get_by_label("Note")).to_have_value("Half a note")
    wait_until(lambda: page.title() and asked == ["beforeunload"])


def test_a_poll_that_finds_the_login_ended_does_not_cut_off_a_form(page, address):
    page.goto(f"{address}/account")
    # As if the answer were slow: the browser stays on this page after a 204.
    page.route("**/logout", lambda route: route.fulfill(status=204))
    page.evaluate("window.isTheSamePage = true")
    with page.expect_response("**/logout"):
        page.evaluate("document.querySelector('[action=\"/logout\"]').requestSubmit()")
    page.route("**/live?*", lambda route: route.fulfill(status=401))
    expect(page.get_by_text("has stopped updating")).to_be_visible()
    assert page.evaluate("window.isTheSamePage")


def test_a_page_says_when_it_has_stopped_updating_and_closes_with_its_login(ward, page, address):
    ward.patient("Simulated 01", CALM)
    page.goto(address)
    page.route("**/live?*", lambda route: route.abort())
    expect(page.get_by_text("has stopped updating")).to_be_visible()
    page.unroute("**/live?*")
    page.context.clear_cookies()
    expect(page.get_by_role("heading", name="Log in")).to_be_visible()


@pytest.mark.parametrize("path", ["/", "/enrol"])
def test_the_banner_of_held_readings_stays_while_others_come_and_go(ward, page, address, path):
    ward.hold_readings()
    page.goto(address + path)
    banners = page.locator("#banners")
    ward.is_connected = False
    expect(banners).to_contain_text("Not connected to the broker")
    assert banners.get_by_role("link", name="Say whose they are").count() == 1
    ward.is_connected = True
    expect(banners).not_to_contain_text("Not connected to the broker")
    assert banners.get_by_role("link", name="Say whose they are").count() == 1


def test_the_fullest_handout_fits_one_page_and_its_code_opens_the_page(ward, nurse, page, address):
    assignment = ward.patient("Simulated " * 20, standing=None)
    device = HomeDevice(ward.clinic, assignment.device_id)
    device.get_certificate()
    hours = {
        f"{end}_{x}": f"{hour}:0{x}" for x in range(7) for end, hour in (("from", 22), ("until", 6))
    }
    sites = [f"{each} {'long ' * 9}" for each in range(6)] + ["trachea", "right lower back"]
    phone = "+1 (202) 555-0100"
    typed = {"sites": "\n".join(sites), "clinic_phone": phone, "emergency_phone": phone, **hours}
    assert "is saved" in save_plan(nurse, assignment, **typed)
    change_page(nurse, assignment, "on")
    device.catch_up()
    page.goto(address + page_of(assignment, "/handout"))
    page.emulate_media(media="print")
    assert fits_one_page(page)
    codes = zxingcpp.read_barcodes(Image.open(io.BytesIO(page.screenshot(full_page=True))))
    key = page.locator("#page-key").inner_text()
    hotspot = hotspot_for(key)
    assert {each.text for each in codes} == {f"{ADDRESS}#{key}", hotspot.qr_text}
    assert page_key_digest(key) == device.plan.page_key_digest


def test_a_nurse_on_a_phone_saves_a_plan_and_answers_what_was_shown(ward, page, address):
    assignment = ward.patient("Simulated 01", CALM, standing=None)
    device = HomeDevice(ward.clinic, assignment.device_id)
    page.set_viewport_size({"width": 375, "height": 740})
    page.goto(address + page_of(assignment, "/plan"))
    press(page, "Turn their page on")
    expect(page.get_by_role("status")).to_contain_text("turned on")
    page.get_by_label("Action plan").fill("Simulated advice")
    page.get_by_label("Emergency number").fill("none")
    press(page, "Save care plan")
    expect(page.get_by_text("Not done")).to_be_visible()
    page.get_by_label("Emergency number").fill("112")
    assert fits_the_screen(page)
    press(page, "Save care plan")
    expect(page.get_by_role("status")).to_contain_text("is saved")

    follow(page, "Overview")
    page.get_by_label("A short message").fill("Simulated reply")
    ward.enter(assignment, EVERY_ANSWER)
    expect(page.locator("#overview")).to_contain_text("saturation 89%")
    assert fits_the_screen(page)
    press(page, "Send message")
    expect(page.locator("#messages")).to_contain_text("not yet on the device")
    device.catch_up()
    assert device.plan.action_plan == "Simulated advice"
    # The entry came while they were typing, so they may not have seen it.
    assert device.notices.seen_ids == (ward.rows("readings")[0].id,)
