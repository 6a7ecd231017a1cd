"""Every page says so when readings are not being stored."""

import re
import shutil
import time
from contextlib import suppress
from pathlib import Path

import pytest
from playwright.sync_api import expect

from lungwatch_host.clinic import accounts, logins
from lungwatch_host.web.app import create_app
from lungwatch_host.worker import monitoring
from lungwatch_host.worker.loop import Worker
from tests.host.rig import Rig
from tests.host.web.ward import CALM, Browser, page_of
from tests.processes import LUNGWATCH, Service, run, wait_until

CANNOT_BE_STORED = "cannot be stored"
# The clinic is copied to a small disk of its own, which only this process and /proc can see.
ON_A_SMALL_DISK = 'mount -t tmpfs -o size=8m tmpfs small && cp -r clinic small && exec "$@"'


@pytest.fixture
def idle_worker(ward, nurse):
    """A worker that does not run, and a nurse whose pages know of it."""
    worker = Worker(ward.clinic)
    app = create_app(
        ward.clinic, lambda: True, None, lambda: monitoring.worker_checks(worker, ward.clinic)
    )
    browser = Browser(app)
    browser.cookies = nurse.cookies
    return worker, browser


@pytest.mark.parametrize("fault", [CANNOT_BE_STORED, "has stopped taking in readings"])
def test_each_kind_of_page_carries_the_banner(ward, idle_worker, fault):
    worker, browser = idle_worker
    patient = ward.patient("Simulated", CALM)
    paths = ("/", page_of(patient), "/fleet", "/enrol", "/login", "/absent", "/live/banners")
    for path in paths:
        worker.metrics.last_step_s = time.monotonic()
        assert fault not in browser.get(path).text
    for path in paths:
        if fault == CANNOT_BE_STORED:
            worker.metrics.note_failure()
        else:
            worker.metrics.last_step_s = time.monotonic() - 31
        assert fault in browser.get(path).text, path


def fill(path):
    with path.open("wb", buffering=0) as hog, suppress(OSError):
        while True:
            hog.write(bytes(4096))


@pytest.mark.browser
@pytest.mark.fleet
def test_open_pages_say_so_while_the_disk_is_full_and_no_reading_is_lost(
    tmp_path, program, chromium
):
    program("mosquitto")
    unshare = (program("unshare"), "--map-root-user", "--mount")
    if run(*unshare, "true").returncode:
        pytest.skip("this user may not make a mount namespace")
    serve = (LUNGWATCH, "serve", "--clinic", "small/clinic", "--port", "0", "--no-broker")
    command = (*unshare, "sh", "-c", ON_A_SMALL_DISK, "sh", *serve)
    with Rig(tmp_path) as rig, chromium.new_context() as context:
        device = rig.add("pi")
        with rig.clinic.database.writing() as db:
            accounts.add_user(db, "nurse", "clinician", must_change=False)
            secret = logins.start_session(db, "login", "nurse", time.time())
        (tmp_path / "small").mkdir()
        host = rig.enter_context(Service(tmp_path / "host.log", *command, cwd=tmp_path))
        address = wait_until(lambda: re.search(r"Dashboard: (\S+)", host.output))[1]
        small = Path(f"/proc/{host.process.pid}/cwd/small")
        rig.start_broker()
        rig.online.append(rig.enter_context(device))
        rig.measure(device)

        context.add_cookies([{"name": "lungwatch", "value": secret, "url": address}])
        pages = [context.new_page() for _ in range(2)]
        for page, path in zip(pages, ("", "enrol"), strict=True):
            page.goto(address + path)
            expect(page.locator("#banners")).not_to_contain_text(CANNOT_BE_STORED)

        fill(small / "hog")
        assert shutil.disk_usage(small).free == 0
        rig._measured[device] += 20
        rig.until(lambda: "Devices keep their readings" in host.output)
        for page in pages:
            expect(page.locator("#banners")).to_contain_text("disk is full", timeout=60_000)
        pages[0].goto(address + "fleet")
        expect(pages[0].locator("#banners")).to_contain_text("disk is full")

        (small / "hog").unlink()
        rig.until(lambda: len(device.confirmed) == 21)
        expect(pages[1].locator("#banners")).not_to_contain_text(CANNOT_BE_STORED, timeout=60_000)
