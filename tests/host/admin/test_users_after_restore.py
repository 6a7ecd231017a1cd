"""A restore gives nobody back the access that they have lost since the backup."""

import pytest

from lungwatch_host.db import audit, users
from lungwatch_host.folder.clinic import Clinic
from tests.host.web.ward import Ward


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
