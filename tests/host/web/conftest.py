import pytest
from argon2 import PasswordHasher, profiles
from playwright.sync_api import sync_playwright

import lungwatch
from lungwatch.baseline.stored import BASELINE
from lungwatch_host.clinic import passwords
from lungwatch_host.web.server import serving
from tests.host.web.household import Household
from tests.host.web.ward import Ward


@pytest.fixture(scope="session")
def baseline(well):
    return lungwatch.enrol(well)._content


@pytest.fixture
def ward(clinic, baseline):
    made = Ward(clinic)
    made.baseline = BASELINE.encode(baseline)
    return made


@pytest.fixture
def nurse(ward):
    return ward.user()


@pytest.fixture
def admin(ward):
    return ward.user("admin", "administrator")


@pytest.fixture
def quick_hashes(monkeypatch):
    """Argon2 still, at its lowest cost, for tests that try many passwords."""
    monkeypatch.setattr(passwords, "_HASHER", PasswordHasher.from_parameters(profiles.CHEAPEST))
    passwords._decoy_hash.cache_clear()
    yield
    passwords._decoy_hash.cache_clear()


@pytest.fixture(scope="module")
def chromium(program):
    quiet = ["background-networking", "component-update", "sync", "quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program("chromium"), args=[f"--disable-{name}" for name in quiet]
        )
        yield browser
        browser.close()


@pytest.fixture
def page(chromium):
    """The size of a tablet. It fails if anything is loaded from elsewhere, or breaks the policy."""
    size = {"width": 768, "height": 1024}
    with chromium.new_context(viewport=size, device_scale_factor=2) as context:
        opened, requests, complaints = context.new_page(), [], []
        opened.on("request", lambda request: requests.append(request.url))
        opened.on("console", lambda message: complaints.append(message.text))
        opened.on("pageerror", lambda error: complaints.append(str(error)))
        yield opened
    assert all(url.startswith(("http://127.0.0.1:", "data:")) for url in requests)
    # Chromium gives its hints on forms only if a page stays open for long enough.
    harmless = ("Failed to load resource", "[DOM] ")
    assert [each for each in complaints if not each.startswith(harmless)] == []


@pytest.fixture
def address(ward, nurse, page):
    with serving(ward.app, 0) as served:
        page.context.add_cookies(
            [{"name": "lungwatch", "value": nurse.cookies["lungwatch"], "url": served}]
        )
        yield served.rstrip("/")


@pytest.fixture
def home(ward, nurse):
    return Household(ward, nurse)
