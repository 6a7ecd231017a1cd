"""The dashboard in Chromium, behind a real nginx with the configuration that is shipped."""

import io
import os
import re
import ssl
import time
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import parse_qs, unquote, urlsplit

import httpx
import pytest
import zxingcpp
from msgspec.structs import replace
from PIL import Image
from playwright.sync_api import expect

from lungwatch.limits import MAX_PATIENT_LIST_BYTES
from lungwatch_host.clinic import logins
from lungwatch_host.folder.authority import Authority, new_key, pem_of, pem_of_key
from lungwatch_host.web.app import create_app
from lungwatch_host.web.server import serving
from tests.host.web.test_accounts import link_for
from tests.host.web.test_browser import PASSWORD, fits_the_screen, follow, press
from tests.host.web.test_patient import flac, with_sound  # noqa: F401, a fixture
from tests.host.web.test_second_factor import code_of
from tests.host.web.ward import CALM, WHEEZY, page_of
from tests.processes import Service, free_port, wait_until

pytestmark = [pytest.mark.browser, pytest.mark.usefixtures("quick_hashes")]

SHIPPED = Path(__file__).parents[3] / "deploy/clinic/nginx.conf"
NAME = "clinic.localhost"  # Chromium takes it for loopback, without asking a name server
# What a system's own nginx.conf gives. Its logs would catch whatever the shipped file let through.
SURROUNDINGS = """
{user} daemon off; master_process off; pid {folder}/pid; error_log {folder}/main-error.log info;
events {{}}
http {{
    access_log {folder}/main-access.log;
    {spools}
    include {folder}/lungwatch.conf;
}}
"""


class Proxy:
    def __init__(self, folder, nginx, ward):
        self.folder, self._nginx, self._ward = folder, nginx, ward
        self.port, self.plain_port = free_port(), free_port()
        self.address = f"https://{NAME}:{self.port}"
        self.dashboard, self._stack = ExitStack(), ExitStack()

    def __enter__(self):
        clinic, folder = self._ward.clinic, self.folder
        clinic.config = replace(clinic.config, dashboard_url=self.address)
        served = self.dashboard.enter_context(serving(create_app(clinic, lambda: True), 0))
        self._write_configuration(urlsplit(served).port)
        options = "-p", folder, "-e", folder / "main-error.log", "-c", folder / "nginx.conf"
        nginx = self._stack.enter_context(Service(folder / "output.log", self._nginx, *options))
        wait_until(lambda: (folder / "pid").exists() or nginx.process.poll() is not None)
        assert nginx.process.poll() is None, self.logs()
        return self

    def __exit__(self, *_):
        self._stack.close()
        self.dashboard.close()

    def _write_configuration(self, dashboard_port):
        folder, authority, key = self.folder, Authority.create(), new_key()
        issued = authority.issue_broker(key.public_key(), [NAME])
        (folder / "fullchain.pem").write_text(pem_of(issued))
        (folder / "privkey.pem").write_text(pem_of_key(key))
        self._trust = ssl.create_default_context(cadata=pem_of(authority.certificate))
        text = SHIPPED.read_text()
        for shipped, here in {
            "listen 443": f"listen 127.0.0.1:{self.port}",
            "listen 80;": f"listen 127.0.0.1:{self.plain_port};",
            "127.0.0.1:8000": f"127.0.0.1:{dashboard_port}",
            "clinic.example.org": NAME,
            "/etc/ssl/lungwatch": str(folder),
            "/var/log/nginx": str(folder),
        }.items():
            assert shipped in text
            text = text.replace(shipped, here)
        assert text.count("listen ") == text.count("listen 127.0.0.1:")
        (folder / "lungwatch.conf").write_text(text)
        kinds = ("client_body", "proxy", "fastcgi", "scgi", "uwsgi")
        spools = " ".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
        user = "user root root;" if os.geteuid() == 0 else ""
        text = SURROUNDINGS.format(user=user, folder=folder, spools=spools)
        (folder / "nginx.conf").write_text(text)

    def request(self, method, url, source="127.0.0.1", headers=(), **options):
        """As a program sends it, which checks the certificate. `url` must lead to this proxy."""
        path = url.removeprefix(self.address)
        assert path.startswith("/"), url
        transport = httpx.HTTPTransport(verify=self._trust, local_address=source)
        with httpx.Client(transport=transport, trust_env=False, timeout=60) as client:
            return client.request(
                method,
                f"https://127.0.0.1:{self.port}{path}",
                headers={"Host": f"{NAME}:{self.port}", **dict(headers)},
                extensions={"sni_hostname": NAME},
                **options,
            )

    def logs(self):
        return "".join(each.read_text() for each in self.folder.glob("*.log"))


@pytest.fixture
def proxy(ward, program, tmp_path):
    (tmp_path / "nginx").mkdir()
    with Proxy(tmp_path / "nginx", program("nginx"), ward) as running:
        yield running


@pytest.fixture
def page(chromium, proxy):
    size = {"width": 375, "height": 740}
    with chromium.new_context(viewport=size, ignore_https_errors=True) as context:
        opened, requests = context.new_page(), []
        opened.on("request", lambda request: requests.append(request.url))
        opened.on("dialog", lambda dialog: dialog.accept())
        yield opened
    assert all(url.startswith((f"{proxy.address}/", "data:")) for url in requests)


def enter(page, proxy, ward):
    page.goto(proxy.address + link_for(ward, "nurse"))
    with page.expect_navigation():
        page.get_by_role("button", name="Log in").click()


def test_a_forgotten_password_and_a_second_factor(ward, nurse, proxy, page):
    ward.patient("Simulated 01", CALM)
    ward.clinic.config = replace(ward.clinic.config, require_second_factor=True)
    enter(page, proxy, ward)
    for password in ("password1234", PASSWORD):
        page.get_by_label("New password").fill(password)
        page.get_by_label("The new one again").fill(password)
        press(page, "Change password")
        shown = "This clinic requires it" if password == PASSWORD else "very common password"
        expect(page.get_by_text(shown)).to_be_visible()
    expect(page.get_by_label("Present password")).to_be_visible()

    page.get_by_label("Your password, to confirm").fill(PASSWORD)
    press(page, "Set up")
    (qr_code,) = zxingcpp.read_barcodes(Image.open(io.BytesIO(page.locator(".totp").screenshot())))
    uri = urlsplit(qr_code.text)
    assert unquote(qr_code.text).startswith(f"otpauth://totp/Lungwatch:nurse at {NAME}?")
    (key,) = parse_qs(uri.query)["secret"]
    with page.expect_response("**/live*") as poll:
        assert fits_the_screen(page)
    assert (poll.value.status, page.locator("#stalled").is_visible()) == (200, False)
    page.get_by_label("Code that the app shows").fill(code_of(key, time.time()))
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="Second factor: on")).to_be_visible()
    assert (len(page.locator("#secret").inner_text().splitlines()), fits_the_screen(page)) == (
        10,
        True,
    )

    press(page, "Log out")
    page.get_by_label("Name").fill("Nurse")
    page.get_by_label("Password").fill(PASSWORD)
    press(page, "Log in")
    page.wait_for_selector("[name=code]:focus")
    page.keyboard.type(f"{code_of(key, time.time() + 30)}\n")
    expect(page.locator("tbody")).to_contain_text("Simulated 01")
    cookies = {(x["name"], x["secure"], x["httpOnly"]) for x in page.context.cookies()}
    assert cookies == {("lungwatch", True, True), ("lungwatch-browser", True, True)}


def test_live_updates_forms_and_sound(ward, nurse, proxy, page, flac):  # noqa: F811
    assignment = with_sound(ward, "Simulated 01", flac)
    enter(page, proxy, ward)
    page.goto(f"{proxy.address}/?q=Simulated")
    page.evaluate("window.isTheSamePage = true")
    ward.measure(assignment, WHEEZY, WHEEZY)
    expect(page.locator("tbody tr").first).to_contain_text("New alert")
    assert page.evaluate("isTheSamePage")

    follow(page, "Simulated 01")
    page.get_by_label("Note").fill("Phoned.")
    press(page, "Acknowledge")
    expect(page.get_by_role("status")).to_contain_text("cknowledged")
    assert ward.alert_of(assignment).state == "acknowledged"

    with page.expect_response("**/sound.wav") as sound:
        page.goto(proxy.address + page_of(assignment, "/readings/1"))
        press(page, "Play this reading")
    audio = page.locator("audio").first
    wait_until(lambda: audio.evaluate("audio => audio.currentTime") > 0.1)
    assert sound.value.status == 206
    assert audio.evaluate("audio => audio.seekable.end(0) === audio.duration")

    proxy.dashboard.close()
    expect(page.locator("#stalled")).to_be_visible()
    assert "Simulated" not in proxy.logs()


def test_a_list_of_the_largest_size_gets_through_and_a_larger_one_is_told_why(
    ward, nurse, proxy, page
):
    def upload(size):
        rows = "".join(f"Simulated {number:02},R-{number},{'x' * 50_000}\n" for number in range(20))
        data = f"Name,Record number,Remarks\n{rows}Simulated 20,R-20,".encode().ljust(size, b"x")
        page.goto(f"{proxy.address}/enrol")
        file = {"name": "list.csv", "mimeType": "text/csv", "buffer": data}
        page.locator("[type=file]").set_input_files(file)
        press(page, "Check the file")

    enter(page, proxy, ward)
    for size in (MAX_PATIENT_LIST_BYTES + 1, 8 * MAX_PATIENT_LIST_BYTES):
        upload(size)
        expect(page.locator("main")).to_contain_text("1 MB")
        assert page.get_by_text(re.compile("Not done|too large")).count()
    upload(MAX_PATIENT_LIST_BYTES)
    page.get_by_role("button", name="Enrol 21 patient").click()
    expect(page.get_by_role("status")).to_contain_text("21")
    assert len(ward.rows("patients")) == 21


def test_each_client_has_its_own_address_and_cannot_claim_another(ward, nurse, proxy):
    fields, claim = {"name": "nurse", "password": "wrong"}, {"X-Forwarded-For": "127.0.0.9"}
    for source in ("127.0.0.2", "127.0.0.3"):
        assert proxy.request("POST", "/login", source, claim, data=fields).status_code == 401
    assert [row.address for row in ward.rows("failed_logins")] == ["127.0.0.2", "127.0.0.3"]
    assert ward.rows("audit")[-1].action == "gave a wrong password, from 127.0.0.3"


def test_the_links_that_the_api_and_fhir_give_lead_back_through_the_proxy(ward, admin, proxy):
    assignment = ward.patient("Simulated 01", CALM, CALM)
    with ward.database.writing() as db:
        secret = logins.start_session(db, "token", "admin", time.time(), "records")

    def get(url):
        answer = proxy.request("GET", url, headers={"Authorization": f"Bearer {secret}"})
        assert answer.status_code == 200, (url, answer.text)
        assert "max-age" in answer.headers["strict-transport-security"]
        return answer.json()

    first = get(f"/api/v1{page_of(assignment)}/readings?limit=1")
    assert get(first["next"])["items"] != first["items"]
    bundle = get(f"/fhir/Observation?patient={assignment.patient_id}&_count=4")
    links = {each["relation"]: each["url"] for each in bundle["link"]}
    urls = [*links.values(), *(each["fullUrl"] for each in bundle["entry"])]
    assert all(each.startswith(f"{proxy.address}/fhir/") for each in urls)
    assert get(links["next"])["entry"] != bundle["entry"]
    assert secret not in proxy.logs()


def test_no_log_holds_a_link_or_a_name_even_when_a_request_fails(ward, nurse, proxy):
    link = link_for(ward, "nurse")
    headers = {"Host": NAME, "Referer": proxy.address + link}
    with httpx.Client(trust_env=False, headers=headers) as plain:
        moved = plain.get(f"http://127.0.0.1:{proxy.plain_port}{link}")
        assert (moved.status_code, moved.headers["location"]) == (301, f"https://{NAME}{link}")
        assert plain.get(f"http://127.0.0.1:{proxy.port}{link}").status_code == 400
    assert proxy.request("GET", link).status_code == 200
    proxy.dashboard.close()
    for path in (link, f"/{link}", link.replace("login", "Login"), "/?q=Simulated"):
        assert proxy.request("GET", path, headers=headers).status_code == 502
    wait_until(lambda: 'GET "/" 502' in proxy.logs())
    assert proxy.logs().count('GET "/login/-"') == 6
    assert not re.search(f"{link.rpartition('/')[2]}|Simulated", proxy.logs())
