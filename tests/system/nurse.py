"""A nurse at the dashboard, in Chromium."""

import io

import zxingcpp
from PIL import Image
from playwright.sync_api import expect

from tests.processes import wait_until

_WAIT_MS = 30_000


class Nurse:
    def __init__(self, chromium, login_link):
        self._context = chromium.new_context()
        self._context.set_default_timeout(_WAIT_MS)
        self.page, self._address = self._context.new_page(), login_link.partition("/login/")[0]
        self.page.on("dialog", lambda dialog: dialog.accept())
        self.page.goto(login_link)
        if "/login/" in self.page.url:  # the demo's link needs no press
            self.submit("Log in")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._context.close()

    def open(self, path):
        self.page.goto(self._address + path)

    def row_of(self, name):
        return self.page.locator("tbody tr", has_text=name)

    def submit(self, button, **fields):
        for name, text in fields.items():
            self.page.locator(f"[name={name}]").fill(text)
        with self.page.expect_navigation():
            self.page.get_by_role("button", name=button, exact=True).click()

    def sees(self, words, where="main"):
        """With no reload, so a page that is open must bring itself up to date."""
        expect(self.page.locator(where)).to_contain_text(words, timeout=_WAIT_MS)

    def hand_out(self, patient_path):
        """What the handout's QR code holds, once the device has taken its key."""

        def is_page_on():
            self.open(f"{patient_path}/plan")
            return "Their page is on, at" in self.page.inner_text("main")

        wait_until(is_page_on, 30)
        self.open(f"{patient_path}/handout")
        picture = Image.open(io.BytesIO(self.page.screenshot(full_page=True)))
        (code,) = zxingcpp.read_barcodes(picture)
        return code.text
