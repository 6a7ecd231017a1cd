"""From a reading to a message at a real SMTP server, on a clock of the test's own."""

import io
import json
import logging
import ssl
import threading
from datetime import UTC, datetime, time
from ipaddress import ip_address
from types import SimpleNamespace

import pytest
from aiosmtpd.smtp import AuthResult
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from msgspec.structs import replace

from lungwatch.protocol.messages import Health
from lungwatch_host.cli.opening import in_time_zone
from lungwatch_host.clinic.alerts import alert_actions
from lungwatch_host.clinic.notifications import channels, dispatch, settings
from lungwatch_host.clinic.notifications.duty import Staff, week_of
from lungwatch_host.db import clinic_settings, held_readings, users
from lungwatch_host.db.addresses import Message
from lungwatch_host.db.clinic_settings import Duty, Escalation, MailServer, Shift
from lungwatch_host.db.database import DatabaseError
from lungwatch_host.worker import heartbeat
from lungwatch_host.worker.ingest import ingest
from lungwatch_host.worker.notifier import Notifier
from tests.host.patient import CALM, CHANGED, DAY_S, FAST, HOUR_S, Patient, report
from tests.host.receivers import Mailbox, WebService
from tests.postgres import ON_BOTH_ENGINES
from tests.processes import in_process, wait_until
from tests.samples import NOW_S, answers, status_message

LINK = "https://clinic.example.org"
EVERYONE = ["night", "second", "third"]


class Night:
    """Three people with e-mail. `night` is always on duty, and `second` is the second person."""

    def __init__(self, clinic, mailbox):
        self.clinic, self.mailbox, self.writing = clinic, mailbox, clinic.database.writing
        self.patient, self.is_taking_readings = Patient(clinic.database), True
        clinic.config = replace(clinic.config, dashboard_url=LINK)
        clinic.clock = SimpleNamespace(now_s=lambda: self.patient.now_s, is_trusted=True)
        with self.writing() as db:
            settings.set_mail_server(db, "127.0.0.1", mailbox.port, "none", "c@example.org", "", "")
            for name in EVERYONE:
                users.insert_user(db, name, "clinician", "none", False)
                settings.add_address(db, name, f"{name}@example.org", name == "third", NOW_S)
            settings.add_shift(db, "night", ["Mon-Sun"], "00:00", "00:00")
            settings.set_escalation(db, Escalation("second"), time(8))
        self.restart()
        assert self.told(about="a test") == EVERYONE

    def restart(self):
        self.notifier = Notifier(self.clinic, lambda: self.is_taking_readings)

    def told(self, after_min=0, about=""):
        """Who gets mail so much later. Digests count only if they are asked about."""
        self.patient.now_s += 60 * after_min
        self.mailbox.mail.clear()
        self.notifier.start_due()
        self.notifier.wait(60)
        return sorted(
            name
            for name, mail in self.mailbox.mail
            if about in mail["subject"] and (about or "digest" not in mail["subject"])
        )

    def text_to(self, name):
        (mail,) = [mail for each, mail in self.mailbox.mail if each == name]
        return "\n".join([mail["subject"], *mail.get_body().get_content().splitlines()])

    def falls_ill(self, device_id=None, report=FAST):
        patient = self.patient
        if device_id:
            patient = Patient(self.clinic.database, device_id, self.patient.now_s)
        return patient.measures(report, report, after_s=1)[0]

    @property
    def warnings(self):
        with self.clinic.database.reading() as db:
            return " ".join(Staff.load(db, self.patient.now_s).warnings())


@pytest.fixture
def night(clinic):
    with Mailbox() as mailbox, in_time_zone("UTC"):
        yield Night(clinic, mailbox)


@pytest.fixture
def service():
    with WebService() as running:
        yield running


@ON_BOTH_ENGINES
def test_an_urgent_alert_repeats_and_passes_on_until_it_is_acknowledged(night):
    night.falls_ill()
    assert night.told() == ["night"]
    assert night.text_to("night").splitlines() == [
        "Lungwatch: 1 urgent alert",
        f"Urgent, and not acknowledged since {datetime.fromtimestamp(NOW_S, UTC):%F %R} UTC: "
        "alert 1.",
        f"{LINK}/alerts/1",
    ]
    night.restart()
    assert [night.told(9.9), night.told(0.1), night.told(9.9)] == [[], ["night"], []]
    assert night.told(0.1) == ["night", "second"]
    assert "nobody on duty has answered" in night.text_to("second")
    assert [night.told(39.9), night.told(0.1)] == [["night", "second"], ["third"]]
    night.patient.acknowledge()
    assert night.told(600) == []


def test_an_alert_comes_again_when_it_worsens_or_its_snooze_ends(night):
    night.falls_ill()
    night.patient.acknowledge(for_s=4 * HOUR_S)
    assert [night.told(), night.told(239), night.told(1)] == [[], [], ["night"]]
    night.patient.acknowledge()
    assert night.told(30) == []
    night.falls_ill(report=report(rate=45))
    assert night.told() == ["night"]


def test_an_urgent_alert_that_eases_while_snoozed_is_sent_when_the_snooze_ends(night):
    night.falls_ill()
    night.patient.measures(CHANGED, CHANGED, after_s=HOUR_S)
    night.patient.acknowledge(for_s=3 * DAY_S)
    (alert,) = night.patient.measures(*[CHANGED] * 5)
    assert (alert.state, alert.level) == ("snoozed", "review")
    assert [night.told(), night.told(12 * 60)] == [[], ["night"]]
    night.patient.acknowledge(for_s=HOUR_S)  # they have now seen it as one for review
    assert night.told(120) == []


def test_a_lesser_concern_that_cuts_a_snooze_short_does_not_silence_it(night):
    night.falls_ill()
    night.patient.measures(CHANGED, CHANGED, after_s=HOUR_S)
    night.patient.acknowledge(for_s=3 * DAY_S)
    night.patient.measures(*[CHANGED] * 5)
    (alert,) = night.patient.enters(answers(woke_at_night=True))
    assert (alert.state, alert.level, night.told()) == ("new", "review", ["night"])


@pytest.mark.parametrize(("for_s", "told"), [(HOUR_S, EVERYONE), (3 * DAY_S, [])])
def test_an_alert_that_came_back_from_its_snooze_is_not_lost_by_ending(night, for_s, told):
    night.falls_ill()
    night.patient.acknowledge(for_s)
    assert night.patient.measures(*[CALM] * 5)[0].state == "ended"
    assert (night.told(), night.patient.states == ["unseen"]) == (told, bool(told))


def test_worsening_is_told_at_once_and_does_not_put_off_the_second_person(night):
    night.falls_ill()
    assert night.told() == ["night"]
    night.patient.now_s += 300
    night.falls_ill(report=report(rate=45))
    assert [night.told(), night.told(15)] == [["night"], ["night", "second"]]


def test_an_alert_for_review_wakes_nobody_until_it_turns_urgent(night):
    assert night.patient.measures(CHANGED, CHANGED)[0].level == "review"
    assert night.told(120) == []
    assert night.falls_ill().number == 1
    assert night.told() == ["night"]


def test_an_urgent_alert_that_ended_unseen_still_counts(night):
    night.falls_ill()
    assert night.patient.measures(*[CALM] * 6)[0].state == "ended"
    assert night.told() == EVERYONE
    night.patient.acknowledge()
    assert night.told(60) == []


def test_an_urgent_alert_that_eased_unseen_still_counts(night):
    night.falls_ill()
    (alert,) = night.patient.measures(*[CHANGED] * 7)
    assert (alert.state, alert.level) == ("new", "review")
    assert night.told() == EVERYONE


@pytest.mark.parametrize("gap", ["no shift", "disabled", "no address"])
def test_a_gap_in_duty_swallows_nothing(night, gap):
    with night.writing() as db:
        if gap == "no shift":
            settings.remove_shift(db, 1)
        elif gap == "disabled":
            users.set_disabled(db, "night", True)
        else:
            settings.remove_address(db, 1)
    assert ("Urgent alerts go to second" in night.warnings) == (gap != "no shift")
    night.falls_ill()
    assert night.told() == ["second"]
    assert night.told(20) == (EVERYONE if gap == "no shift" else ["second", "third"])


def test_with_no_rota_and_no_second_person_everyone_is_told(night):
    with night.writing() as db:
        clinic_settings.save(db, clinic_settings.DUTY, None)
    night.falls_ill()
    assert night.told() == EVERYONE


def test_giving_an_alert_tells_its_nurse_once_and_duty_goes_on_being_told(night):
    alert = night.falls_ill()
    with night.writing() as db:
        alert_actions.give(db, alert, "third", "night", "", night.patient.now_s)
    assert night.told() == ["night", "third"]
    assert "Given to you: alert 1." in night.text_to("third")
    assert night.told(10) == ["night"]


def test_whoever_takes_over_is_told_of_what_waits_until_the_rota_returns(night):
    night.falls_ill()
    assert night.told() == ["night"]
    with night.writing() as db:
        settings.take_over(db, "third", 1, night.patient.now_s)
    assert [night.told(), night.told(10)] == [["third"], ["third"]]
    night.patient.acknowledge()
    night.told(50)
    night.falls_ill("another")
    assert night.told() == ["night"]


@ON_BOTH_ENGINES
def test_an_outage_of_the_mail_server_ends_in_one_message(night):
    night.mailbox.stop()
    for number in range(7):
        night.falls_ill(f"pi-{number}")
        assert night.told(1) == []
    assert "Messages to night, second, third have been failing" in night.warnings
    assert "Nobody is being told" in night.warnings
    night.restart()
    night.mailbox.start()
    assert night.told(1) == EVERYONE
    assert "7 urgent alerts" in night.text_to("night")
    assert "alerts 1, 2, 3, 4, 5 and 2 more." in night.text_to("night")
    assert (night.warnings, night.told(1)) == ("", [])


def test_what_was_acknowledged_in_an_outage_is_not_sent_and_the_warning_ends_by_itself(night):
    night.mailbox.stop()
    night.falls_ill()
    night.told()
    night.patient.acknowledge()
    night.mailbox.start()
    assert night.told(1) == ["night"]
    assert ("work again" in night.text_to("night"), night.warnings) == (True, "")


def test_a_burst_of_alerts_is_gathered_and_none_is_left_out(night):
    count = 0
    for number in range(30):
        night.falls_ill(f"pi-{number}")
        count += len(night.told(1 / 6))
    assert count == 4
    assert night.told(4) == ["night"]
    assert "30 urgent alerts" in night.text_to("night")


@ON_BOTH_ENGINES
def test_several_workers_send_a_message_once(night):
    night.falls_ill()
    night.mailbox.mail.clear()
    notifiers, barrier = [Notifier(night.clinic) for _ in range(4)], threading.Barrier(4)

    def work(notifier):
        barrier.wait()
        for _ in range(3):
            notifier.start_due()
        notifier.wait(60)

    threads = [threading.Thread(target=work, args=(each,)) for each in notifiers]
    for each in threads:
        each.start()
    for each in threads:
        each.join()
    assert [name for name, _ in night.mailbox.mail] == ["night"]


def test_a_message_whose_worker_died_is_sent_by_another(night):
    night.falls_ill()
    with night.writing() as db:
        (due,) = dispatch.due_deliveries(db, night.patient.now_s, LINK)
        assert dispatch.claim(db, due, night.patient.now_s)
        assert dispatch.claim(db, due, night.patient.now_s) is None
    assert [night.told(1.4), night.told(0.1), night.warnings] == [[], ["night"], ""]


def test_a_clock_that_was_ahead_holds_up_no_message(night):
    night.falls_ill()
    assert night.told(400 * 1440) == EVERYONE
    assert night.told(-400 * 1440) == ["night"]


def test_a_channel_that_hangs_holds_up_neither_readings_nor_another(night, service):
    with night.writing() as db:
        settings.add_address(db, "night", f"ntfy://{service.address}/topic", False, NOW_S)
    service.may_answer.clear()
    night.mailbox.mail.clear()
    night.falls_ill()
    night.notifier.start_due()
    wait_until(lambda: service.requests and night.mailbox.mail)
    assert night.falls_ill("another").number == 2
    night.notifier.start_due()
    assert len(service.requests) == 1
    pushed = json.loads(service.requests[0][1])
    assert (pushed["topic"], pushed["title"]) == ("topic", "Lungwatch: 1 urgent alert")
    assert pushed["message"].endswith(f"{LINK}/alerts/1")
    service.may_answer.set()
    night.notifier.wait(60)


def test_a_dead_channel_passes_the_alert_on_and_its_secret_shows_nowhere(
    night, service, monkeypatch
):
    # The host's log is the root's handler. caplog also listens to loggers that never reach that.
    log = io.StringIO()
    monkeypatch.setattr(logging.root, "handlers", [logging.StreamHandler(log)])
    service.status = 401
    with night.writing() as db:
        settings.remove_address(db, 1)
        settings.add_address(db, "night", f"gotify://{service.address}/Zqsecret/Zqtoken", False, 0)
    night.falls_ill()
    assert [night.told(), night.told(1), night.told(1)] == [[], [], ["second"]]
    assert "Zqsecret" in service.requests[0][0]
    assert "the server refused the login" in log.getvalue()
    assert "Zq" not in log.getvalue() + night.warnings


def test_held_readings_of_concern_reach_someone(night):
    def hold(id_, is_concerning):
        now_s = night.patient.now_s
        held = ("device", id_, "a", "s", "undated", now_s, 0, now_s, is_concerning, b"{}")
        with night.writing() as db:
            held_readings.hold(db, [held_readings.HeldReading(*held)])

    hold("calm", False)
    assert night.told() == []
    hold("fast", True)
    assert night.told() == ["night"]
    assert night.text_to("night").endswith(f"1 held reading of concern.\n{LINK}/held")
    assert [night.told(20), night.told(40)] == [["second"], ["night", "third"]]
    with night.writing() as db:
        held_readings.mark_decided(db, [2])
    assert night.told(120) == []


def test_a_host_that_takes_in_no_readings_for_ten_minutes_says_so(night):
    night.is_taking_readings = False
    assert [night.told(), night.told(9), night.told(1)] == [[], [], ["night"]]
    assert "readings are not coming in" in night.text_to("night")
    night.is_taking_readings = True
    assert night.told(120) == []


def test_the_digest_comes_once_a_day_with_counts_and_no_name(night):
    patient = night.patient
    patient.measures(CHANGED, CHANGED)
    Patient(night.clinic.database, "silent")
    unknown = dict.fromkeys(("disk_free_mb", "temperature_c", "under_voltage"))
    counts = dict.fromkeys(("uptime_s", "gaps", "audio_waiting"), 0)
    health = Health(faults=("no microphone",), clock_trusted=True, **counts, **unknown)
    status = status_message(patient.assignment, health=health)
    patient.now_s += 3 * DAY_S - patient.now_s % DAY_S + 7 * HOUR_S
    assert night.told(about="digest") == ["third"]  # one, for all the days that it missed
    assert night.told(59, "digest") == []
    ingest(night.clinic.database, [status], patient.now_s)
    assert night.told(1, "digest") == ["third"]
    assert night.text_to("third").splitlines()[1:] == [
        "Patients with a new alert: 1",
        "Patients who are not measuring: 2",
        "Devices that are offline: 1",
        "Devices that report a fault: 1",
        "Patients on the worklist: 2",
        f"{LINK}/",
    ]
    assert night.told(1439, "digest") == []
    with night.writing() as db:
        users.set_disabled(db, "third", True)
    assert night.told(1, "digest") == ["night", "second"]


def test_a_message_says_so_if_it_has_no_link(night):
    night.clinic.config = replace(night.clinic.config, dashboard_url=None)
    night.falls_ill()
    night.told()
    assert "the clinic has no public address" in night.text_to("night")


def test_the_heartbeat_goes_only_while_the_host_works_and_can_tell_someone(night, service):
    def beats(**checks):
        service.requests.clear()
        heartbeat.beat(night.clinic, lambda: checks)
        with night.writing() as db:
            return len(service.requests), clinic_settings.load(db, clinic_settings.HEARTBEAT).error

    assert not heartbeat.beat(night.clinic, dict)
    with night.writing() as db:
        settings.set_heartbeat(db, f"http://{service.address}/ping/Zqsecret", NOW_S)
    assert beats(broker=True) == (1, None)
    assert beats(broker=False) == (0, "it is held back, since this is failing: broker")
    service.status = 404
    assert beats() == (1, "the monitor answered 404")
    night.mailbox.stop()
    night.falls_ill()
    for _ in range(4):
        night.told(2)
    assert beats() == (0, "it is held back, since nobody can be told of an alert")


@pytest.mark.parametrize("security", ["starttls", "tls"])
def test_mail_is_encrypted_and_logs_in_only_to_a_trusted_server(monkeypatch, security, certificate):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(certificate)
    user, password = "ward+a@example.org", "p%41ss w/rd&?#@:"
    options = {"tls_context" if security == "starttls" else "ssl_context": context}

    def check(_server, _session, _envelope, _mechanism, sent):
        return AuthResult(success=sent == (user.encode(), password.encode()), handled=False)

    with Mailbox(authenticator=check, auth_require_tls=False, **options) as mailbox:

        def send(password):
            server = MailServer("127.0.0.1", mailbox.port, security, "c@x.org", user, password)
            return channels.send("o'n+x@example.org", server, Message("Title", "Body"))

        assert send(password) == "the server's certificate is not trusted"
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        assert send("wrong") == "the server refused the login"
        assert send(password) is None
    assert [(name, mail["from"]) for name, mail in mailbox.mail] == [
        ("o'n+x", "Lungwatch <c@x.org>")
    ]


@pytest.fixture
def certificate(tmp_path):
    """Self-signed for 127.0.0.1, in one file with its key."""
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=mail")
    names = x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))])
    span = (datetime(year, 1, 1, tzinfo=UTC) for year in (2020, 2049))
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, *span)
    signed = builder.add_extension(names, False).sign(key, hashes.SHA256())
    private = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    (tmp_path / "mail.pem").write_bytes(private + signed.public_bytes(Encoding.PEM))
    return tmp_path / "mail.pem"


def test_the_rota_follows_the_wall_clock_over_midnight_the_week_and_summer_time():
    shifts = (Shift("night", (5, 6), time(22), time(7)), Shift("day", (0, 6), time(6), time(22)))

    def on_duty(moment):
        staff = Staff(Duty(shifts), [], datetime.fromisoformat(moment).timestamp())
        return " ".join(sorted(staff.on_duty))

    with in_time_zone("Europe/Amsterdam"):  # summer time begins on Sunday, 28 March 2027
        assert on_duty("2027-03-27T20:59Z") == ""
        assert on_duty("2027-03-27T21:00Z") == "night"
        assert on_duty("2027-03-28T04:59Z") == "day night"
        assert on_duty("2027-03-28T05:00Z") == "day"
        assert on_duty("2027-03-29T03:59Z") == "night"
    assert [(each.hours, each.user_names) for each in week_of(shifts)["Mon"]] == [
        ("00:00 to 06:00", ["night"]),
        ("06:00 to 07:00", ["day", "night"]),
        ("07:00 to 22:00", ["day"]),
        ("22:00 to 24:00", []),
    ]


@pytest.mark.parametrize("broken", ["ingesting", "reading"])
def test_a_host_that_cannot_use_its_database_still_tells_someone(night, monkeypatch, broken):
    def fail():
        raise DatabaseError("database or disk is full")

    def told(after_min):
        with pytest.raises(DatabaseError):
            night.told(after_min)
        night.notifier.wait(60)
        return sorted(name for name, _ in night.mailbox.mail)

    night.falls_ill()
    with monkeypatch.context() as patch:
        patch.setattr(night.clinic.database, broken, fail)
        assert [told(0), told(9)] == [[], []]
        night.mailbox.stop()
        assert told(1) == []
        night.mailbox.start()
        assert told(1) == ["night"]
        assert "Urgent alerts may be waiting" in night.text_to("night")
        assert [told(1), told(8), told(40), told(11)] == [[], ["second"], ["third"], ["night"]]
    assert night.told() == EVERYONE
    assert "1 urgent alert" in night.text_to("night")


def test_the_digest_goes_to_all_if_it_fails_at_every_address_that_asked(night, service):
    with night.writing() as db:
        settings.remove_address(db, 3)
        settings.add_address(db, "third", f"json://{service.address}/", True, NOW_S)
    service.status = 500
    assert [night.told(1, "digest") for _ in range(5)] == [[]] * 5
    assert night.told(1440, "digest") == ["night", "second"]


def test_a_wrong_mail_server_shows_before_an_alert_needs_it(night):
    night.mailbox.stop()
    with night.writing() as db:
        settings.set_mail_server(db, "127.0.0.1", night.mailbox.port, "none", "d@x.org", "", "")
    night.told()
    assert "Nobody is being told" in night.warnings


def test_the_terminal_names_an_ended_alert_that_is_still_being_sent(night):
    night.falls_ill()
    night.patient.measures(*[CALM] * 6)
    command = ("alerts", "--clinic", night.clinic.folder)
    assert "Urgent alert 1 ended before anyone saw it" in in_process(*command)
    night.patient.acknowledge()
    assert in_process(*command).strip() == "No open alert."
