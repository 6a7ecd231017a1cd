"""What a tired person and their phone do to the page: reloads, Back, sleep and a second tab."""

import pytest
from playwright.sync_api import expect

from lungwatch_device.config.device import FileSound, SensorSource
from tests.device.web.test_browser import PLAN, scan
from tests.processes import wait_until

pytestmark = [pytest.mark.browser, pytest.mark.device]


def measure(bedside):
    before = bedside.get("/")["last_measured"]
    bedside.press("next")
    wait_until(lambda: bedside.get("/")["last_measured"] != before, 20)


def test_a_measurement_that_is_stopped_never_shows_an_earlier_result(phone, bedside):
    bedside.start().enter().press("guide")
    measure(bedside)
    scan(phone, bedside)
    phone.tap("Listen to the chest")
    phone.is_at("Hold it flat")
    phone.page.reload()
    phone.is_at("Hold it flat")
    phone.tap("Stop")
    phone.is_at("What would you like to do?")


def test_the_first_screen_gives_a_wheeze_that_a_later_site_did_not_have(bedside):
    sound = FileSound(bedside.folder / "chest.wav")
    bedside.breathe(wheeze=0.8)
    bedside.start(source=SensorSource(sound, sites=("back", "front"))).enter().press("guide")
    for _ in range(2):
        measure(bedside)
    bedside.breathe()
    measure(bedside)
    assert "No wheeze" not in bedside.wait_for("Last result")


def test_answers_outlast_a_reload_back_and_worry_but_not_the_half_hour(phone, bedside):
    scan(phone, bedside.start())
    phone.tap("Say how it is going")
    phone.tap("More breathless")
    phone.tap("Not woken")
    phone.tap("Skip")
    phone.fill("Puffs", "7")
    phone.page.reload()
    phone.is_at("How much reliever")
    phone.page.go_back()
    phone.sees("Your answers are not saved yet")
    phone.tap("I am worried")
    phone.is_at("Get help now")
    phone.first_call()
    phone.tap("Your answers are not saved yet")
    phone.tap("Save now")
    for words in ("What you entered", "More breathless", "Not woken", "7 puffs"):
        phone.sees(words, "main")
    expect(phone.page.locator("#unsaved")).to_be_hidden()

    phone.tap("Home")
    phone.tap("Answer the questions again")
    phone.tap("Breathing as usual")
    phone.is_at("Was sleep broken")
    phone.page.evaluate("keepDraft({...draft, at: draft.at - DRAFT_FOR_MS})")
    phone.page.reload()
    phone.is_at("How is the breathing?")


def test_worry_counts_again_after_a_tap_whose_answer_was_lost(phone, bedside):
    scan(phone, bedside.start().enter())
    phone.page.route("**/worried", lambda route: (route.fetch(), route.abort()), times=1)
    phone.tap("I am worried")
    phone.sees("nobody may have been told", "dialog")
    phone.tap("Close")
    bedside.post("/not-worried")  # on another phone
    phone.tap("I am worried")
    phone.page.wait_for_url("**/#/record/*")
    assert "Get help now" in bedside.get("/")["main"]


def test_a_phone_that_wakes_asks_the_device_before_it_says_that_none_answers(phone, bedside):
    scan(phone, bedside.start())
    wake = """() => {
      answeredAt -= 600000;
      document.dispatchEvent(new Event("visibilitychange"));
      tick();
      return byId("stale").innerText;
    }"""
    assert phone.page.evaluate(wake) == ""
    bedside.stop()
    phone.page.evaluate(wake)
    phone.sees("The device is not answering", "#stale")


def test_a_tab_of_the_last_key_keeps_nothing_and_shuts_out_no_other(phone, bedside, host):
    bedside.start()
    host.send_plan(**PLAN)
    scan(phone, bedside)
    phone.tap("Say how it is going")
    phone.tap("More breathless")
    phone.is_at("Was sleep broken")
    phone.page.route("**/screens/**", lambda route: route.abort())  # it sleeps
    host.send_plan("NEXT-KEY", **PLAN)
    bedside.enter("NEXT-KEY")
    other = phone.page.context.new_page()
    other.goto(f"{bedside.address}/#NEXT-KEY")
    expect(other.get_by_role("heading", name="What would you like")).to_be_visible()
    phone.page.unroute("**/screens/**")
    expect(phone.page.get_by_role("heading", name="Was sleep broken")).to_be_hidden()
    assert phone.page.evaluate("sessionStorage.length") == 0
    other.reload()
    expect(other.get_by_role("heading", name="What would you like")).to_be_visible()


def test_going_back_keeps_an_answer_until_it_is_skipped(phone, bedside):
    scan(phone, bedside.start())
    for name in ("Say how", "Breathing as usual", "Not woken", "More cough", "Go back"):
        phone.tap(name)
    for name in ("Go back", "Skip", "Save now"):
        phone.tap(name)
    phone.sees("What you entered", "main")
    phone.sees("More cough than usual", "main")
    assert "woken" not in phone.page.inner_text("main")


BROKEN_WORDS = """() => {
  const broken = [], root = document.querySelector("dialog[open]") ?? document.body;
  const texts = document.createTreeWalker(root, NodeFilter.SHOW_TEXT), range = new Range();
  while (texts.nextNode()) {
    for (const word of texts.currentNode.data.matchAll(/\\w+/g)) {
      range.setStart(texts.currentNode, word.index);
      range.setEnd(texts.currentNode, word.index + word[0].length);
      if (range.getClientRects().length > 1) broken.push(word[0]);
    }
  }
  return broken;
}"""


def test_the_call_is_in_sight_on_a_small_a_sideways_and_a_zoomed_screen(phone, bedside):
    scan(phone, bedside.start())
    phone.tap("Say how it is going")
    phone.tap("Too breathless")
    phone.is_at("Call the emergency number now")
    for width, height in ((320, 568), (667, 300), (187, 333)):
        phone.page.set_viewport_size({"width": width, "height": height})
        phone.page.evaluate("scrollTo(0, 0)")
        call = phone.page.locator("main a[href^='tel:']").first.bounding_box()
        footer = phone.page.locator("footer").bounding_box()
        is_beside = footer["x"] >= call["x"] + call["width"]
        assert call["y"] + call["height"] <= (height if is_beside else footer["y"])
        assert phone.page.evaluate("document.documentElement.scrollWidth") == width
        assert phone.page.evaluate(BROKEN_WORDS) == []
        phone.tap("Call for help")
        assert (phone.first_call("dialog"), phone.page.evaluate(BROKEN_WORDS)) == ("tel:112", [])
        phone.tap("Close")
