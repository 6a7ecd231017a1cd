"""The second factor. Its codes are made by another library than the one that checks them."""

import base64
import re
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from cryptography.hazmat.primitives.hashes import SHA1
from cryptography.hazmat.primitives.twofactor.totp import TOTP
from msgspec.structs import replace

from lungwatch import InputError
from lungwatch_host.admin.backup import back_up
from lungwatch_host.admin.restore import restore
from lungwatch_host.clinic import logins
from lungwatch_host.clinic.lockout import Client
from lungwatch_host.db import tables, times
from lungwatch_host.folder.clinic import Clinic
from tests.host.web.test_access import requests_of
from tests.host.web.test_accounts import link_for, password_in, set_password, terminal
from tests.host.web.ward import Browser, Ward, words_in
from tests.postgres import ON_BOTH_ENGINES

pytestmark = pytest.mark.usefixtures("quick_hashes")

PATH = "/account/second-factor"


def code_of(key, time_s):
    return TOTP(base64.b32decode(key), 6, SHA1(), 30).generate(time_s).decode()


def answer(browser, page, code):
    fields = dict(re.findall(r'type="hidden" name="(\w+)" value="(.*?)"', page.text))
    return browser.post("/login", data={**fields, "code": code})


class Nurse:
    """A user with an authenticator app."""

    def __init__(self, ward):
        self.ward, self.password, self.browser = ward, ward.user_with_password(), Browser(ward.app)
        self.give_password(self.browser)

    def give_password(self, browser):
        fields = {"name": "nurse", "password": self.password, "next": "/fleet"}
        return browser.post("/login", data=fields)

    def begin(self):
        self.browser.submit("/account", PATH, do="set-up", password=self.password)
        return re.search(r'id="totp-key">(.*?)<', self.browser.last.text)[1].replace(" ", "")

    def confirm(self, code):
        return self.browser.submit("/account", f"{PATH}/confirm", code=code)

    def set_up(self):
        self.key = self.begin()
        assert "Second factor: on" in self.confirm(self.code(-30))
        self.recovery_codes = self.browser.secret().split()
        return self

    def code(self, ahead_s=0):
        return code_of(self.key, time.time() + ahead_s)

    def log_in(self, code):
        browser = Browser(self.ward.app)
        return answer(browser, self.give_password(browser), code)


@pytest.fixture(autouse=True)
def wait(monkeypatch):
    """Time stands still, so that no code runs out in a test, until this moves it."""
    now_s = [time.time()]
    monkeypatch.setattr(time, "time", lambda: now_s[0])
    return lambda seconds: now_s.insert(0, now_s[0] + seconds)


@pytest.fixture
def user(ward):
    return Nurse(ward).set_up()


def test_it_counts_only_once_a_password_and_a_code_have_confirmed_it(ward):
    user, elsewhere = Nurse(ward), Browser(ward.app)
    assert "password is wrong" in user.browser.submit("/account", PATH, password="wrong")
    assert "no set-up is under way" in user.confirm("123456")
    key = user.begin()
    assert user.give_password(elsewhere).url.path == "/fleet"
    assert "totp-key" not in elsewhere.get("/account").text
    assert "That code is wrong" in user.confirm(code_of(key, time.time() + 60))
    assert "10 recovery codes left" in user.confirm(code_of(key, time.time()))
    codes = user.browser.secret().split()

    assert elsewhere.get("/").status_code == 401
    page = user.browser.get("/account").text
    assert "totp-key" not in page
    stored = page + str([ward.rows(each) for each in ("recovery_codes", "passes", "audit")])
    assert not any(each in stored or each.replace("-", "") in stored for each in (key, *codes))
    assert len(set(codes)) == 10


def test_the_password_alone_opens_nothing(ward, user):
    browser = Browser(ward.app)
    page = user.give_password(browser)
    assert ("Code from your authenticator" in page.text, dict(browser.cookies)) == (True, {})
    secret = re.search(r'"challenge" value="(.*?)"', page.text)[1]
    headers = {"Cookie": f"lungwatch={secret}", "Authorization": f"Bearer {secret}"}
    for method, path in requests_of(ward):
        assert browser.request(method, path, headers=headers).status_code == 401, path
    assert browser.get(f"/login/{secret}").status_code == 401
    assert answer(browser, page, user.code()).url.path == "/fleet"
    assert "has expired" in answer(Browser(ward.app), page, user.code(30)).text


@ON_BOTH_ENGINES
def test_a_code_works_once_and_only_near_its_time(user, wait):
    assert "has been used" in user.log_in(user.code(-30)).text  # it confirmed the set-up
    wait(120)
    for code in (user.code(-60), user.code(60), "", "\0", "٣" * 6, "1" * 100_000):
        assert "That code is wrong" in user.log_in(code).text
    for ahead_s in (-30, 0, 30):
        code = user.code(ahead_s)
        assert user.log_in(f"{code[:3]} {code[3:]}").status_code == 200
        assert "has been used" in user.log_in(code).text
    assert "has been used" in user.log_in(user.code()).text


@ON_BOTH_ENGINES
def test_a_code_that_is_sent_several_times_at_once_works_once(ward, user):
    def send(challenge):
        try:
            return logins.answer_challenge(ward.database, challenge, code, client, [time.time()])
        except InputError:
            return None

    client = Client("127.0.0.1")
    for code in (user.code(), user.recovery_codes[0]):  # noqa: B007, `send` reads it
        begun = [
            logins.log_in(ward.database, "nurse", user.password, client, time.time()).secret
            for _ in range(4)
        ]
        with ThreadPoolExecutor(4) as pool:
            assert sum(map(bool, pool.map(send, begun))) == 1


@pytest.mark.parametrize("way_out", ["recovery code", "reset"])
def test_neither_waiting_nor_the_password_gives_more_than_ten_guesses(ward, user, wait, way_out):
    assert [user.log_in("000000").status_code for _ in range(11)] == [*[401] * 10, 429]
    wait(86400)
    assert "codes are blocked" in user.log_in(user.code()).text
    if way_out == "reset":
        user.password = password_in(terminal(ward, "reset", "nurse"))
    else:
        assert user.log_in(user.recovery_codes[0]).status_code == 200
    assert user.log_in("000000").status_code == 401
    assert user.log_in(user.code()).status_code == 200
    assert sum("gave a wrong code" in row.action for row in ward.rows("audit")) == 13


@pytest.mark.parametrize("end", ["time", "reset", "disable", "reset-second-factor"])
def test_half_a_login_ends_as_a_whole_one_does(ward, admin, user, wait, end):
    page = user.give_password(browser := Browser(ward.app))
    if end == "time":
        wait(600)
    else:
        terminal(ward, end, "nurse")
    assert "has expired" in answer(browser, page, user.code()).text


@ON_BOTH_ENGINES
def test_a_recovery_code_works_once_until_new_ones_are_made(user):
    first, second, *_ = user.recovery_codes
    assert "9 recovery codes left" in words_in(user.log_in(first.upper().replace("-", " ")))
    assert user.log_in(first).status_code == 401
    user.browser.submit("/account", PATH, do="codes", password=user.password)
    new = user.browser.secret().split()[0]
    assert [user.log_in(each).status_code for each in (second, new)] == [401, 200]


def test_the_old_phone_works_until_the_new_one_is_confirmed(user, wait):
    old_key, old_codes = user.key, user.recovery_codes
    user.begin()
    assert "Nothing was changed" in user.browser.submit("/account", f"{PATH}/confirm", do="cancel")
    assert user.log_in(user.code()).status_code == 200
    user.set_up()
    wait(60)
    codes = code_of(old_key, time.time()), old_codes[0], user.code()
    assert [user.log_in(each).status_code for each in codes] == [401, 401, 200]
    user.browser.submit("/account", PATH, do="off", password=user.password)
    assert user.give_password(Browser(user.ward.app)).url.path == "/fleet"


@pytest.mark.parametrize("place", ["dashboard", "terminal"])
def test_it_can_be_reset_for_someone_who_lost_it(ward, admin, user, place):
    if place == "terminal":
        terminal(ward, "reset-second-factor", "nurse")
    else:
        admin.submit("/admin", "/admin/users/nurse", do="reset-second-factor")
    assert (user.browser.get("/").status_code, ward.rows("recovery_codes")) == (401, [])
    assert user.give_password(user.browser).url.path == "/fleet"
    assert "removed the second factor of nurse" in admin.words("/admin/audit")


def test_a_link_stands_in_for_the_password_and_not_for_the_code(ward, user):
    page = (browser := Browser(ward.app)).use_link(link_for(ward))
    assert browser.get("/account").status_code == 401
    assert "Set a new password" in words_in(answer(browser, page, user.code()))
    assert "No patients yet" in set_password(browser)
    assert len(ward.rows("second_factors")) == 1
    assert "logged in with a one-time link and a code" in str(ward.rows("audit"))


def test_a_clinic_that_requires_it_shows_nothing_until_it_is_set_up(ward, admin):
    admin.submit("/admin", "/admin/tokens", label="records")
    token, user = {"Authorization": f"Bearer {admin.secret()}"}, Nurse(ward)
    ward.clinic.config = replace(ward.clinic.config, require_second_factor=True)
    csrf = re.search(r'"csrf" value="(\w+)', user.browser.get("/account").text)[1]
    for method, path in requests_of(ward):
        if not path.startswith(("/account", "/logout", "/live")):
            sent = user.browser.request(method, path, data={"csrf": csrf}, follow_redirects=False)
            # A search that is posted takes only a token, never a login.
            expected = (403, None) if path.endswith("/_search") else (303, "/account")
            assert (sent.status_code, sent.headers.get("location")) == expected, path
    assert "This clinic requires it" in user.browser.words("/")
    assert Browser(ward.app).get("/api/v1/patients", headers=token).status_code == 200

    assert "Simulated 01" in user.set_up().browser.words("/")
    refusal = user.browser.submit("/account", PATH, do="off", password=user.password)
    assert "this clinic requires a second factor" in refusal


@pytest.mark.parametrize("wrong_by_s", [400 * 86400, -400 * 86400])
def test_a_host_that_knows_its_clock_is_wrong_takes_the_right_code(ward, user, wait, wrong_by_s):
    code, later_code = user.code(), user.code(30)
    wait(wrong_by_s)
    assert ward.clinic.clock.doubt
    assert user.log_in(code).status_code == 200
    wait(-wrong_by_s)
    assert [user.log_in(each).status_code for each in (code, later_code)] == [401, 200]


def test_a_clock_that_is_a_little_wrong_is_named_and_a_recovery_code_still_works(user, wait):
    code = user.code()
    wait(120)
    assert time.strftime("%H:%M:%S", time.localtime(time.time())) in user.log_in(code).text
    assert user.log_in(user.recovery_codes[0]).status_code == 200


@ON_BOTH_ENGINES
def test_a_code_from_the_future_does_not_use_up_all_those_before_it(ward, user, wait):
    with ward.database.writing() as db:
        db.execute(tables.second_factors.update().values(used_step=int(time.time() / 30) + 10**6))
        times.correct_future_times(db, time.time(), time.time() + 300)
    wait(30)
    assert user.log_in(user.code()).status_code == 200


def test_a_restore_keeps_the_factor_and_brings_back_no_recovery_code(ward, user, tmp_path):
    back_up(ward.clinic, tmp_path / "backup.zip")
    assert user.log_in(user.recovery_codes[0]).status_code == 200
    restore(tmp_path / "backup.zip", tmp_path / "new", None, may_replace=False)
    with Clinic(tmp_path / "new") as restored:
        user.ward = Ward(restored)
        assert user.log_in(user.recovery_codes[0]).status_code == 401
        assert "0 recovery codes left" in words_in(user.log_in(user.code()))
