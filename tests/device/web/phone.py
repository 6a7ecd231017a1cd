"""A phone in Chromium. It checks each screen for someone who sees poorly, or not at all."""

import os
import re
from pathlib import Path

from playwright.sync_api import expect

SIZE = {"width": 375, "height": 667}
_WAIT_MS = 20_000
# Contrast is by WCAG 2: 4.5 for any text, and a target of 44 pixels.
_AUDIT = """() => {
  const faults = [], root = document.querySelector("dialog[open]") ?? document.body;
  const shown = (query) => [...root.querySelectorAll(query)].filter((x) => x.checkVisibility());
  const channels = (colour) => colour.match(/[\\d.]+/g).map(Number);
  const light = (colour) => channels(colour).slice(0, 3).map((x) => x / 255)
    .map((x) => (x <= 0.04045 ? x / 12.92 : ((x + 0.055) / 1.055) ** 2.4))
    .reduce((sum, x, at) => sum + x * [0.2126, 0.7152, 0.0722][at], 0.05);
  const ground = (x) => {
    const colour = getComputedStyle(x).backgroundColor;
    return channels(colour)[3] === 0 ? ground(x.parentElement) : colour;
  };
  for (const x of shown("a, button, input, textarea, select")) {
    const box = x.getBoundingClientRect();
    if (Math.min(box.width, box.height) < 44) faults.push(`small: ${x.outerHTML}`);
    if (!(x.labels?.[0] ?? x).innerText.trim()) faults.push(`no name: ${x.outerHTML}`);
  }
  for (const x of shown(":not(svg *, .unseen)")) {
    if (![...x.childNodes].some((node) => node.nodeType === 3 && node.data.trim())) continue;
    const style = getComputedStyle(x), ratio = light(style.color) / light(ground(x));
    if (Math.max(ratio, 1 / ratio) < 4.5) faults.push(`faint: ${x.outerHTML}`);
    if (parseFloat(style.fontSize) < 16) faults.push(`tiny: ${x.outerHTML}`);
  }
  for (const x of shown("svg")) {
    if (!x.closest("[aria-hidden]") && !x.ariaLabel) faults.push("a drawing has no name");
  }
  if (document.querySelectorAll("h1").length !== 1) faults.push("not one main heading");
  if (document.documentElement.scrollWidth > innerWidth) faults.push("wider than the screen");
  const help = document.querySelector("#open-help").getBoundingClientRect();
  if (help.top < 0 || help.bottom > innerHeight) faults.push("help is out of sight");
  return faults;
}"""


class Phone:
    def __init__(self, chromium, **options):
        self._context = chromium.new_context(viewport=SIZE, has_touch=True, **options)
        self._context.set_default_timeout(_WAIT_MS)
        self.page, self._requests, self._complaints = self._context.new_page(), [], []
        self.page.on("request", lambda request: self._requests.append(request.url))
        self.page.on("console", lambda message: self._complaints.append(message.text))
        self.page.on("pageerror", lambda error: self._complaints.append(str(error)))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._context.close()
        assert all(x.startswith(("http://127.0.0.1:", "data:", "blob:")) for x in self._requests)
        # Chromium gives its hints on forms only if a page stays open for long enough.
        harmless = ("Failed to load resource", "[DOM] ")
        complaints = [each for each in self._complaints if not each.startswith(harmless)]
        assert not complaints, complaints

    def tap(self, name):
        buttons = self.page.get_by_role("button", name=name).or_(
            self.page.get_by_role("link", name=name)
        )
        buttons.first.click()

    def fill(self, label, text):
        self.page.get_by_label(label).fill(text)

    def sees(self, words, where="body"):
        expect(self.page.locator(where)).to_contain_text(
            words, timeout=_WAIT_MS, use_inner_text=True
        )

    def is_at(self, heading):
        """A screen reader starts at the heading of each new screen."""
        found = self.page.get_by_role("heading", level=1, name=re.compile(f"^{re.escape(heading)}"))
        expect(found).to_be_focused(timeout=_WAIT_MS)
        self.check(heading)

    def check(self, name):
        assert self.page.evaluate(_AUDIT) == []
        if folder := os.environ.get("LUNGWATCH_SCREENSHOTS"):
            number = len(list(Path(folder).glob("*.png")))
            self.page.screenshot(path=Path(folder, f"{number:02} {name}.png"))

    def first_call(self, where="main"):
        link = self.page.locator(f"{where} a[href^='tel:']").first
        expect(link).to_be_in_viewport(ratio=1)
        return link.get_attribute("href")
