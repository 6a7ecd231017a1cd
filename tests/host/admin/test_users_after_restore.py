"""A restore gives nobody back the access that they have lost since the backup."""

import time

import pytest

from lungwatch_host.clinic import passwords
from lungwatch_host.db import audit, users, webhook_queue
from lungwatch_host.folder.clinic import Clinic
from tests.host.web.test_accounts import NEW_PASSWORD, attempt, password_in, set_password
from tests.host.web.test_second_factor import Nurse, code_of
from tests.host.web.ward import Browser, Ward


@pytest.mark.parametrize("is_database_lost", [False, True])
def test_whoever_was_disabled_or_demoted_stays_so(office, is_database_lost):
    with Clinic(office.folder) as clinic:
        for name in ("left", "demoted", "returned", "gone"):
            Ward(clinic).user(name, "administrator")
    backup = office.back_up()
    with Clinic(office.folder) as clinic:
        chief = Ward(clinic).user("chief", "administrator")
        for name, choice in (
            ("demoted", "clinician"),
            ("left", "disable"),
            ("returned", "disable"),
        ):
            chief.submit("/admin", f"/admin/users/{name}", do=choice)
    office.command("users", "disable", "gone")
    office.command("users", "enable", "returned")
    if is_database_lost:
        office.lose_database()
    office.command("clinic", "restore", backup, "--replace")
    with office.writing() as db:
        found = {x.name: (x.role, x.is_disabled) for x in users.all_users(db)}
        trail = [each.action for each in audit.entries_before(db, 1 << 30, 9, audit.Search())]
    assert found == {
        "admin": ("administrator", False),
        "demoted": ("clinician", False),
        "gone": ("administrator", True),
        "left": ("administrator", True),
        "returned": ("administrator", False),
    }
    assert (trail[0], trail.count("disabled left")) == ("ran `clinic restore`", 1)


@pytest.mark.parametrize("is_database_lost", [False, True])
def test_no_password_or_second_factor_comes_back(office, is_database_lost, monkeypatch):
    now_s = time.time()
    monkeypatch.setattr(time, "time", lambda: now_s)  # so that no code runs out
    with Clinic(office.folder) as clinic:
        user = Nurse(Ward(clinic)).set_up()
    old_password, old_key, backup = user.password, user.key, office.back_up()
    with Clinic(office.folder) as clinic:
        user.ward = Ward(clinic)
        user.browser, cookies = Browser(user.ward.app), user.browser.cookies
        user.browser.cookies = cookies
        set_password(user.browser, password=old_password)
        user.password = NEW_PASSWORD
        user.set_up()
    if is_database_lost:
        office.lose_database()
    office.command("clinic", "restore", backup, "--replace")
    with Clinic(office.folder) as clinic:
        user.ward = Ward(clinic)
        assert attempt(Browser(user.ward.app), "nurse", old_password) == 401
        assert user.log_in(code_of(old_key, time.time() + 30)).status_code == 401
        assert user.log_in(user.code(30)).status_code == 200
    assert (office.folder / "ledger.json").stat().st_mode & 0o077 == 0


def test_a_standby_that_is_given_a_later_backup_takes_its_passwords(office):
    standby = office.elsewhere()
    for name in ("first.zip", "second.zip"):
        password = password_in(office.command("users", "reset", "admin"))
        backup = office.back_up(name)
        standby.command("clinic", "restore", backup, "--replace", "--recovery-key", office.key)
    with standby.writing() as db:
        assert passwords.matches(users.password_hash_of(db, "admin"), password)


@pytest.mark.parametrize("change", ["/remove", "/secret", ""])
def test_no_earlier_webhook_comes_back(office, change):
    with office.writing() as db:
        webhook_queue.set_webhook(db, "http://127.0.0.1:9/old")
        before = webhook_queue.webhook_of(db)
    backup = office.back_up()
    with Clinic(office.folder) as clinic:
        chief = Ward(clinic).user("chief", "administrator")
        chief.submit("/admin/webhook", f"/admin/webhook{change}", url="http://127.0.0.1:9/new")
    with office.writing() as db:
        changed = webhook_queue.webhook_of(db)
    office.lose_database()
    office.command("clinic", "restore", backup)
    with office.writing() as db:
        assert webhook_queue.webhook_of(db) == changed != before
