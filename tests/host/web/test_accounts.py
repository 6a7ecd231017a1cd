"""Names, passwords and lock-outs, and what ends a login, a link or a token."""

import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from lungwatch import InputError
from lungwatch_host.clinic import accounts, lockout, logins, passwords
from lungwatch_host.db import sessions, tables, users
from lungwatch_host.web.server import serving
from tests.host.web.ward import Browser, words_in
from tests.postgres import ON_BOTH_ENGINES
from tests.processes import in_process, run_in_process

pytestmark = pytest.mark.usefixtures("quick_hashes")

NEW_PASSWORD = "a few unrelated words"


def attempt(browser, name, password):
    return browser.post("/login", data={"name": name, "password": password}).status_code


def terminal(ward, *arguments):
    return in_process("users", *arguments, "--clinic", ward.clinic.folder)


def password_in(output):
    return re.search(r"only now: (\S+)", output)[1]


def link_for(ward, name="nurse"):
    return terminal(ward, "link", name).partition("8000")[2].strip()


def set_password(browser, new=NEW_PASSWORD, **old):
    return browser.submit("/account", new_password=new, new_password_again=new, **old)


@ON_BOTH_ENGINES
@pytest.mark.parametrize("change", ["reset", "clinician", "disable", "terminal", "own", "link"])
def test_no_login_link_or_token_outlives_a_change_to_its_maker(ward, admin, change):
    maker, elsewhere = Browser(ward.app), Browser(ward.app)
    with ward.database.writing() as db:
        password = accounts.add_user(db, "maker", "administrator", must_change=False)
    assert [attempt(each, "maker", password) for each in (maker, elsewhere)] == [200, 200]
    for browser, label in ((maker, "records"), (admin, "another's")):
        browser.submit("/admin", "/admin/tokens", label=label)
    tokens = [{"Authorization": f"Bearer {each.secret()}"} for each in (maker, admin)]
    if change == "link":
        maker.use_link(link_for(ward, "maker"))
    link = link_for(ward, "maker")

    if change == "terminal":
        assert "tokens have ended: records" in terminal(ward, "reset", "maker")
    elif change in ("own", "link"):
        assert "ends your API tokens: records" in maker.words("/account")
        old = {"password": password} if change == "own" else {}
        assert "No patients yet" in set_password(maker, **old)
    else:
        words = admin.submit("/admin", "/admin/users/maker", do=change)
        assert "tokens have ended: records" in words

    stranger = Browser(ward.app)
    assert [stranger.get("/api/v1/patients", headers=x).status_code for x in tokens] == [401, 200]
    assert (elsewhere.get("/").status_code, stranger.get(link).status_code) == (401, 401)
    assert "ended the token records of maker" in admin.words("/admin/audit")


def test_a_password_that_is_reset_while_it_is_being_checked_logs_nobody_in(ward, monkeypatch):
    password, matches = ward.user_with_password(), passwords.matches

    def match_during_a_reset(*arguments):
        terminal(ward, "reset", "nurse")
        return matches(*arguments)

    monkeypatch.setattr(passwords, "matches", match_during_a_reset)
    assert attempt(Browser(ward.app), "nurse", password) == 401


def test_a_request_that_was_under_way_makes_no_token_after_a_demotion(ward, admin):
    ward.user("other", "administrator")
    with ward.database.writing() as db:
        session = logins.valid_session(db, "login", admin.cookies["lungwatch"], time.time())
        accounts.change_role(db, "admin", "clinician")
        with pytest.raises(InputError, match="login has ended"):
            accounts.make_token(db, session, "late", time.time())
        assert sessions.all_tokens(db) == []


def test_only_letting_them_in_again_undoes_disabling(ward, nurse, admin):
    old_page = admin.open_form("/admin", "/admin/users/nurse")
    terminal(ward, "disable", "nurse")
    assert "nurse is now disabled" in old_page(do="reset")
    assert "nurse is disabled" in admin.submit("/admin", "/admin/users/nurse", do="reset")
    for command in ("reset", "link"):
        refused = run_in_process("users", command, "nurse", "--clinic", ward.clinic.folder)
        assert (refused.returncode, "users enable" in refused.stderr) == (1, True)
    assert re.search(r"nurse +clinician +no +disabled", terminal(ward, "list"))

    admin.submit("/admin", "/admin/users/nurse", do="enable")
    assert attempt(Browser(ward.app), "nurse", admin.secret()) == 200
    assert nurse.get("/").status_code == 401
    terminal(ward, "disable", "nurse")
    assert attempt(nurse, "nurse", password_in(terminal(ward, "enable", "nurse"))) == 200


def test_a_second_reset_from_an_old_page_does_not_void_a_colleagues(ward, nurse, admin):
    old_page = admin.open_form("/admin", "/admin/users/nurse")
    password = password_in(terminal(ward, "reset", "nurse"))
    assert "has changed since you opened it" in old_page(do="reset")
    assert attempt(nurse, "nurse", password) == 200


@ON_BOTH_ENGINES
def test_failures_from_one_address_lock_nobody_else_out_and_leave_fewer_guesses(ward):
    password, stranger = ward.user_with_password(), Browser(ward.app)
    ward.user_with_password("guessed")
    assert {attempt(stranger, f"user-{number}", "wrong") for number in range(40)} == {401}
    for name in ("guessed", "nobody"):
        assert [attempt(stranger, name, "wrong") for _ in range(3)] == [401, 401, 429]
    assert [attempt(Browser(ward.app), "nurse", x) for x in ("a slip", password)] == [401, 200]
    assert sum(row.actor == "(no such user)" for row in ward.rows("audit")) == 30

    with ward.database.writing() as db:
        lockout.admit_attempt(db, "guessed", lockout.Client("127.0.0.2"), time.time())
    assert attempt(stranger, "guessed", password_in(terminal(ward, "reset", "guessed"))) == 200


@ON_BOTH_ENGINES
def test_a_stranger_cannot_lock_a_user_out_of_a_browser_that_they_have_used(ward):
    password, colleagues = ward.user_with_password(), ward.user_with_password("colleague")
    shared, stranger = Browser(ward.app), Browser(ward.app)
    assert attempt(shared, "nurse", password) == attempt(shared, "colleague", colleagues) == 200
    assert attempt(stranger, "colleague", colleagues) == 200  # its mark is not the nurse's
    assert [attempt(stranger, "nurse", "wrong") for _ in range(6)] == [*[401] * 5, 429]

    assert attempt(shared, "nurse", password) == 200
    assert attempt(stranger, "nurse", password) == 429
    assert [attempt(shared, "nurse", "wrong") for _ in range(6)] == [*[401] * 5, 429]
    password = password_in(terminal(ward, "reset", "nurse"))
    assert attempt(stranger, "nurse", password) == 200


def test_a_flood_of_guesses_is_all_counted_and_holds_up_no_other_page(ward, nurse, monkeypatch):
    def match_slowly(*_):
        is_hashing.set()
        may_finish.wait(60)
        return False

    def guess(number):
        return client.post("/login", data={"name": f"user-{number // 10}"}).status_code

    is_hashing, may_finish = threading.Event(), threading.Event()
    monkeypatch.setattr(passwords, "matches", match_slowly)
    monkeypatch.setattr(lockout, "SUSPECT_ADDRESS_FAILURES", 1000)
    with (
        serving(ward.app, 0) as address,
        httpx.Client(base_url=address, trust_env=False, timeout=60) as client,
        ThreadPoolExecutor(90) as pool,
    ):
        # More of them get as far as hashing than the server has threads.
        statuses = pool.map(guess, range(90))
        assert is_hashing.wait(60)
        cookie = {"Cookie": f"lungwatch={nurse.cookies['lungwatch']}"}
        assert client.get("/", headers=cookie).status_code == 200
        assert len(ward.rows("failed_logins")) == 1
        may_finish.set()
        assert sorted(statuses) == [401] * 45 + [429] * 45


def test_guessing_at_an_unattended_screen_is_limited(ward):
    password, browser = ward.user_with_password(), Browser(ward.app)
    attempt(browser, "nurse", password)
    for _ in range(5):
        assert "present password is wrong" in set_password(browser, password="wrong")
    assert "Too many failed attempts" in set_password(browser, password=password)


def test_a_link_lets_someone_who_is_locked_out_set_a_forgotten_password(ward):
    forgotten, browser = ward.user_with_password(), Browser(ward.app)
    assert [attempt(browser, "nurse", "wrong") for _ in range(6)][-1] == 429
    earlier, link = link_for(ward), link_for(ward)
    assert browser.get(earlier).status_code == 401
    words = words_in(browser.use_link(link))
    assert ("Set a new password" in words, "Present password" in words) == (True, False)
    assert "No patients yet" in set_password(browser)
    assert "present password is wrong" in set_password(browser, "yet more unrelated words")
    statuses = [attempt(Browser(ward.app), "nurse", x) for x in (forgotten, NEW_PASSWORD)]
    assert statuses == [401, 200]


@pytest.mark.parametrize("ago_s", [901, -3600])
def test_a_login_by_link_soon_needs_the_password_like_any_other(ward, ago_s):
    ward.user_with_password()
    (browser := Browser(ward.app)).use_link(link_for(ward))
    with ward.database.writing() as db:
        db.execute(tables.sessions.update().values(link_used_s=time.time() - ago_s))
    assert "present password is wrong" in set_password(browser)


@pytest.mark.parametrize(
    ("password", "reason"),
    [
        ("password1234", "very common password"),
        ("P@ssw0rd2027!", "similar to a commonly used"),
        ("Summer2026!!", "too few common words"),
        ("abcabcabcabcabc", "Repeats"),
        ("J.Okafor123456", "your name"),
        ("Lungwatch2027!", "your name, or this program's"),
        ("password" * 25, "Repeats"),
        ("x7#Qp-2mZ!v", "12 to 200 characters"),
        ("a few unrelated words" * 10, "12 to 200 characters"),
    ],
)
def test_a_weak_password_is_refused_with_the_reason(password, reason):
    with pytest.raises(InputError, match=reason):
        passwords.check_strength("j.okafor", password)


@pytest.mark.parametrize(
    "password", ["x7#Qp-2mZ!vK", "чайник лампа облако", (NEW_PASSWORD * 10)[:200]]
)
def test_a_strong_password_can_be_set_and_a_stored_weak_one_still_works(ward, nurse, password):
    with ward.database.writing() as db:
        users.set_password_hash(db, "nurse", passwords.hash_password("password1234"), False)
    assert attempt(browser := Browser(ward.app), "nurse", "password1234") == 200
    assert "too easy to guess" in set_password(browser, "password12345", password="password1234")
    assert "No patients yet" in set_password(browser, password, password="password1234")
    assert attempt(Browser(ward.app), "nurse", password) == 200


@ON_BOTH_ENGINES
def test_names_are_as_a_clinic_writes_them(ward, admin):
    for name, typed in [
        ("j.smith", "J.Smith "),
        ("o'neil+ward@clinic.example.org", "O\u2019Neil+ward@clinic.example.org"),
        ("Émile", "e\u0301mile"),
        ("x" * 64, "X" * 64),
    ]:
        admin.submit("/admin", "/admin/users", name=name, role="clinician")
        assert attempt(Browser(ward.app), typed, admin.secret()) == 200
        row = admin.get("/admin").text.partition(f"<bdi>{name[:1]}")
        action = re.search(r'action="(/admin/users/.*?)"', row[2])[1]
        trail = re.findall(r'href="(/admin/audit\?actor=.*?)"', row[0])[-1]
        assert f"{name} logged in" in admin.words(trail)
        assert f"{name} is shut out" in admin.submit("/admin", action, do="disable")
    assert "already a user 'Émile'" in admin.submit("/admin", "/admin/users", name="éMILE")


@pytest.mark.parametrize(
    "name", ["", "..", "a/b", "root (terminal)", "=1+1", "a\u202eb", "a\0", "x" * 65, "lungwatch"]
)
def test_a_name_that_could_pass_for_something_else_is_refused(ward, name):
    with pytest.raises(InputError, match="name"):
        ward.user_with_password(name)
