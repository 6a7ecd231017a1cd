"""Setting duty on the dashboard and at the terminal, its banners, and giving alerts to nurses."""

import re
import time

import httpx
import pytest

from lungwatch.protocol.care_plan import CarePlan
from lungwatch_host.clinic.notifications import channels
from lungwatch_host.db import care_plans, clinic_settings, users
from lungwatch_host.worker.notifier import Notifier
from tests.host.patient import Patient
from tests.host.receivers import Mailbox, WebService
from tests.host.web.ward import CALM, FAST, WHEEZY, listed, page_of
from tests.postgres import ON_BOTH_ENGINES
from tests.processes import LUNGWATCH, Service, in_process, wait_until

SETTINGS, NOBODY, STALE = "/admin/duty", "Nobody is told of urgent alerts", "has changed since"
SERVER = {"host": "mail.invalid", "security": "tls", "sender": "clinic@example.org"}
WAITS = {"repeat": 5, "second_after": 15, "everyone": 30, "digest_at": "07:30"}


def change(admin, what, **fields):
    return admin.submit(SETTINGS, f"{SETTINGS}/{what}", **fields)


def send_due(ward):
    notifier = Notifier(ward.clinic)
    notifier.start_due()
    notifier.wait(60)


def test_every_page_says_when_there_is_nobody_to_tell_or_messages_fail(ward, nurse, admin):
    paths = ("/", page_of(ward.patient("Simulated", CALM)), "/fleet", "/enrol", "/report")
    assert all(NOBODY in nurse.words(each) for each in paths)
    with WebService() as service:
        service.status, url = 500, f"json://{service.address}/Zqsecret"
        change(admin, "addresses", user="nurse", password_url=url)
        assert not any(NOBODY in nurse.words(each) for each in paths)
        send_due(ward)
        assert all("Messages to nurse have been failing" in nurse.words(each) for each in paths)
        assert "the service answered 500" in nurse.words("/duty")
        service.status = 200
        assert "a test is on its way" in nurse.submit("/duty", "/duty/test")
        send_due(ward)
    assert not any("failing" in nurse.words(each) for each in (*paths, "/duty"))
    assert "took a message at" in admin.words(SETTINGS)
    admin.submit("/admin", "/admin/users/nurse", do="disable")
    assert NOBODY in admin.words("/")


def test_no_page_or_entry_of_the_trail_shows_a_secret(ward, admin):
    shown = []
    for what, fields in [
        ("mail", {**SERVER, "login": "clinic", "password": "Zqsecret"}),
        ("mail", {**SERVER, "port": "0", "login": "clinic", "password": "Zqsecret"}),
        ("addresses", {"user": "admin", "password_url": "pover://Zqsecret@Zqtoken"}),
        ("addresses", {"user": "admin", "password_url": "ntfys://Zqtopic"}),
        ("addresses", {"user": "admin", "password_url": "Zqmistyped://Zqsecret"}),
        ("addresses", {"user": "admin", "password_url": "twilio://Zqsecret"}),
        ("heartbeat", {"password_url": "https://monitor.invalid/Zqsecret"}),
        ("heartbeat", {"password_url": "http://monitor.invalid/Zqsecret"}),
    ]:
        change(admin, what, **fields)
        shown.append(admin.last.text)
    shown += [admin.get(each).text for each in (SETTINGS, "/duty", "/admin/audit")]
    assert not re.search("zq(secret|token|topic|mistyped)", " ".join(shown).lower())
    assert "Pushover (push)" in shown[-2]
    actions = [row.action for row in ward.rows("audit") if row.actor == "admin"]
    assert {"added address 2, of admin", "set the heartbeat's monitor"} < set(actions)


def test_the_mail_password_is_kept_only_for_the_same_server(ward, admin):
    change(admin, "mail", **SERVER, login="clinic", password="secret")
    change(admin, "mail", **SERVER | {"sender": "new@example.org"}, login="clinic")
    moved = change(admin, "mail", **SERVER | {"host": "other.invalid"}, login="clinic")
    assert "give both the mail server's user name and its password" in moved
    with ward.database.reading() as db:
        server = clinic_settings.load(db, clinic_settings.MAIL_SERVER)
    assert (server.port, server.sender, server.password) == (465, "new@example.org", "secret")


def test_bad_settings_are_refused_with_their_cause(ward, admin):
    shift = {"user": "admin", "day": "Mon", "start": "08:00", "end": "17:00"}
    urls = {
        "not an address": "an e-mail address, or an Apprise URL",
        "a@example.org, b@example.org": "an e-mail address, or an Apprise URL",
        "json://host.invalid/" + "x" * 2000: "up to 2000 characters",
        "json://host.invalid/\nx": "one line",
        "syslog://": "not allowed",
        "dbus://": "not allowed",
        "macosx://": "not allowed",
        "fcm://project/device?keyfile=absent.json": "not allowed",
        "slack://a/b/c?template=absent.json": "may not name a file",
        "discord://1/a?x=1&Templ%61te=absent.json": "may not name a file",
        f"https://discord.com/api/webhooks/{'1' * 18}/{'a' * 64}?template=x": "may not name a file",
        "mailto://a:b@host.invalid?pgpprv=absent.asc": "may not name a file",
        "json://host.invalid?optional=yes": "`optional`",
    }
    for what, fields, cause in [
        *(("addresses", {"user": "admin", "password_url": x}, urls[x]) for x in urls),
        ("addresses", {"user": "admin", "email": "a@example.org"}, "set that first"),
        ("addresses", {"user": "absent", "email": "a@example.org"}, "there is no user"),
        ("addresses", {"user": "admin"}, "give either"),
        ("mail", SERVER | {"host": "smtp://x"}, "reads like smtp.example.org"),
        ("mail", SERVER | {"port": "65536"}, "between 1 and 65535"),
        ("mail", SERVER | {"security": "none", "login": "a", "password": "b"}, "unencrypted"),
        ("shifts", shift | {"day": []}, "at least one day"),
        ("shifts", shift | {"end": "24:01"}, "as in 08:30"),
        ("shifts", shift | {"user": ""}, "choose a user"),
        ("waits", WAITS | {"repeat": 0}, "1 to 240 minutes"),
        ("waits", WAITS | {"everyone": 241}, "1 to 240 minutes"),
        ("waits", WAITS | {"everyone": 14}, "cannot be the shorter"),
        ("heartbeat", {"password_url": "https://"}, "starts with https://"),
    ]:
        assert cause in change(admin, what, **fields).partition("Not done:")[2], fields
    assert ward.rows("addresses") == ward.rows("clinic_settings") == []


def test_each_allowed_service_is_one_that_apprise_has():
    from apprise.plugins import N_MGR

    assert [each for each in channels._KIND_BY_SCHEME if each not in N_MGR] == []


def test_a_nurse_takes_over_and_an_old_page_undoes_nothing(ward, nurse, admin):
    assert "You have no address" in nurse.words("/duty")
    for name in ("nurse", "admin"):
        change(admin, "addresses", user=name, password_url=f"json://host.invalid/{name}")
    for days in (["Mon", "Tue"], "Mon-Sun"):
        change(admin, "shifts", user="admin", day=days, start="00:00", end="00:00")
    remove_first = admin.open_form(SETTINGS, f"{SETTINGS}/shifts/1")
    assert "The shift is removed" in remove_first()
    assert STALE in remove_first()
    assert "On duty now: admin" in nurse.words("/duty")

    take_over = admin.open_form("/duty", "/duty/takeover")
    assert "On duty now: nurse, until" in nurse.submit("/duty", "/duty/takeover", hours=8)
    assert "on duty now: nurse" in take_over(hours=1)
    assert "On duty now: admin" in nurse.submit("/duty", "/duty/takeover", do="hand back")


@ON_BOTH_ENGINES
def test_the_worklist_filters_by_nurse_and_diagnosis_and_says_what_it_hides(ward, nurse, admin):
    urgent, mild = ward.patient("Urgent", FAST, FAST), ward.patient("Mild", WHEEZY, WHEEZY)
    calm = ward.patient("Calm", CALM)
    with ward.database.writing() as db:
        for whose, diagnosis in ((urgent, "asthma"), (urgent, "COPD"), (calm, "asthma")):
            plan = care_plans.WholePlan(CarePlan(diagnosis=diagnosis))
            care_plans.add_plan(db, whose.patient_id, plan, "nurse", time.time())
    form = (page_of(mild), page_of(mild, f"/alerts/{ward.alert_of(mild).number}"))
    from_old_page = admin.open_form(*form)
    assert "is given to nurse" in admin.submit(*form, do="give", nurse="nurse")
    assert "is now given to nurse" in from_old_page(do="give", nurse="admin")
    assert ward.alert_of(mild).state == "new"
    assert "alert 2: given to nurse" in [row.action for row in ward.rows("audit")]

    def view(query):
        hides = "leaves out 1 patient with an urgent alert" in admin.words(f"/?{query}")
        return [row[0] for row in listed(admin, f"?{query}")], hides

    assert view("") == (["Urgent", "Mild", "Calm"], False)
    assert view("nurse=nurse") == (["Mild"], True)
    assert view("nurse=(none)") == (["Urgent"], False)
    assert view("diagnosis=asthma") == (["Calm"], True)
    assert view("diagnosis=COPD") == (["Urgent"], False)
    assert view("diagnosis=(none)&nurse=nurse") == view("q=mild") == (["Mild"], True)
    assert view("nurse=%00&diagnosis=%00") == ([], True)
    assert "Urgent" not in admin.get("/worklist.csv?nurse=nurse").text
    with ward.database.writing() as db:
        users.set_disabled(db, "nurse", True)
    assert view("nurse=(none)") == (["Urgent", "Mild"], False)
    assert "nurse is disabled" in admin.submit(*form, do="give", nurse="nurse")
    assert admin.get("/alerts/1").url.path == page_of(urgent)


def test_duty_is_set_and_tested_at_the_terminal(office):
    with Mailbox() as mailbox:
        server = ("127.0.0.1", "--port", str(mailbox.port), "--security", "none")
        office.command("duty", "mail-server", *server, "--sender", "clinic@example.org")
        office.command("duty", "add-address", "admin", answer="admin@example.org\n")
        assert office.command("duty", "test", "admin") == "admin@example.org: sent\n"
    assert [mail["subject"] for _, mail in mailbox.mail] == ["Lungwatch: a test"]
    assert "did not reach" in office.refusal("duty", "test", "admin")
    office.command("duty", "add-shift", "admin", "fri-mon,Wed", "17:00", "8:00")
    office.command("duty", "waits", "--second", "ADMIN", "--repeat", "5")
    office.command("duty", "take-over", "admin", "--hours", "2")
    assert "1 to 336 hours" in office.refusal("duty", "take-over", "admin", "--hours", "337")
    restored = office.elsewhere()
    restored.command("clinic", "restore", office.back_up("plain.zip", "--no-encrypt"))
    shown = restored.command("duty", "show")
    assert "On duty now: admin, until" in shown
    assert "Urgent alerts go to: admin, every 5 minutes" in shown
    assert "admin, Mon, Wed, Fri, Sat, Sun, 17:00 to 08:00 on the next day" in shown
    assert "the server refused the connection" in shown
    for arguments in (["hand-back"], ["remove-shift", "1"], ["remove-address", "1"]):
        office.command("duty", *arguments)
    assert NOBODY in office.command("duty", "show")


@pytest.mark.fleet
def test_serve_tells_staff_beats_and_reports_failing_messages(rig):
    def command(*arguments):
        in_process("duty", *arguments, "--clinic", rig.clinic.folder)

    def get(path):
        return httpx.get(address + path, trust_env=False)

    serve = (LUNGWATCH, "serve", "--port", "0")
    with WebService() as pager, WebService() as monitor:
        command("add-address", "admin", f"json://{pager.address}/Zqsecret")
        command("heartbeat", f"http://{monitor.address}/Zqsecret")
        with Service(rig.folder / "host.log", *serve, cwd=rig.folder) as host:
            address = wait_until(lambda: re.search(r"Dashboard: (\S+)", host.output))[1]
            wait_until(lambda: pager.requests and get("health").is_success)
            assert get("health").json()["people_to_tell"] == 1
            pager.status = 503
            patient = Patient(rig.clinic.database, now_s=time.time() - 60, has_webhook=False)
            patient.measures(FAST, FAST, after_s=1)
            wait_until(lambda: get("health").json()["notifications"] is False)
            assert "1 urgent alert" in pager.requests[-1][1]
            metrics = get("metrics").text.splitlines()
            assert {"lungwatch_failing_addresses 1.0", "lungwatch_urgent_waiting 1.0"} < {*metrics}
            wait_until(lambda: monitor.requests)
    assert "the service answered 503" in host.output
    assert "Zq" not in host.output


def test_giving_an_alert_says_so_if_no_message_can_reach_that_nurse(ward, nurse, admin):
    path = page_of(ward.patient("Simulated 01", FAST, FAST))

    def give(name):
        return nurse.submit(path, f"{path}/alerts/1", do="give", nurse=name)

    assert "No message can reach admin" in give("admin")
    change(admin, "addresses", user="admin", password_url="json://127.0.0.1:9/")
    assert not any("No message can reach" in give(name) for name in ("", "nurse", "admin"))


def test_an_alert_that_is_sent_as_urgent_says_so_after_it_has_eased(ward, nurse):
    assignment = ward.patient("Simulated 01", FAST, FAST, days_ago=4)
    for days_ago in (3, 2, 1, 0):
        ward.measure(assignment, WHEEZY, WHEEZY, days_ago=days_ago)
    assert ward.alert_of(assignment).level == "review"
    assert "It has been urgent since anyone last saw it" in nurse.words("/alerts/1")
