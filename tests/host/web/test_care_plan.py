"""The care plan, the key of the patient's page, and messages, from the form to the device."""

import re
import time
import zipfile
from dataclasses import replace

import pytest

from lungwatch.protocol.care_plan import CarePlan, Reliever, WatchedPeriod, page_key_digest
from lungwatch.protocol.hotspot import hotspot_for, unseal
from lungwatch.protocol.messages import PageStatus, ReadReceipt
from lungwatch.protocol.orders import Adjustments
from lungwatch.triage.entries import EntryLimits
from lungwatch_host.db import assignments, devices, patients
from lungwatch_host.folder.authority import Authority
from lungwatch_host.folder.clinic import Clinic
from lungwatch_host.web.handout import placed
from tests.host.web.plans import ADDRESS, HomeDevice, change_page, fields_in, plan_form, save_plan
from tests.host.web.ward import CALM, FAST, MARKUP, Ward, page_of
from tests.postgres import ON_BOTH_ENGINES
from tests.processes import in_process
from tests.samples import answers, moment

WEEK = {f"{end}_{day}": x for day in range(5) for end, x in (("from", "08:00"), ("until", "17:30"))}
TYPED = WEEK | {
    "diagnosis": "COPD",
    "action_plan": f"First line\r\n{MARKUP}",
    "clinic_phone": "+1 (202) 555-0100",
    "emergency_phone": "112",
    "from_5": "22:00",
    "until_5": "06:00",
    "from_6": "00:00",
    "until_6": "00:00",
    "reliever": "Simulated instruction",
    "wait_minutes": "20",
    "best_peak_flow_l_min": "410",
    "least_saturation_percent": "88",
    "most_puffs": "0",
    "sites": "Right lower back\r\ntrachea",
    "reminders": "20:00, 8.00",
    "fast_per_min": "30",
}


@pytest.fixture
def assignment(ward):
    return ward.patient("Simulated 01", CALM, standing=None)


@pytest.fixture
def device(ward, assignment):
    return HomeDevice(ward.clinic, assignment.device_id)


def key_on(nurse, assignment):
    found = re.search(r'id="page-key">(.*?)<', nurse.get(page_of(assignment, "/handout")).text)
    return found and found[1]


def act(nurse, assignment, rest, **fields):
    """Opens the patient's page, and returns what then submits that form."""
    page, action = page_of(assignment), page_of(assignment, rest)
    shown = fields_in(nurse.get(page).text, action)
    return lambda: nurse.submit(page, action, **shown | fields)


@ON_BOTH_ENGINES
def test_a_plan_reaches_the_device_whole_and_follows_the_patient(ward, nurse, assignment, device):
    assert "has yet to confirm the care plan" in save_plan(nurse, assignment, **TYPED)
    assert device.catch_up() == ["care", "plan", "settings"]
    assert replace(device.plan, time_zone=None) == CarePlan(
        diagnosis="COPD",
        action_plan=f"First line\n{MARKUP}",
        clinic_phone="+1 (202) 555-0100",
        emergency_phone="112",
        watched=(
            WatchedPeriod((0, 1, 2, 3, 4), 480, 1050),
            WatchedPeriod((5,), 1320, 360),
            WatchedPeriod((6,), 0, 1440),
        ),
        reliever=Reliever("Simulated instruction", 20),
        limits=EntryLimits(88, 0, 410),
    )
    settings = device.installed.settings.content
    assert (settings.sites, settings.times) == (("right lower back", "trachea"), ("08:00", "20:00"))
    assert (device.installed.running_care.limits.fast_per_min, bool(device.plan.time_zone)) == (
        30,
        True,
    )
    words = save_plan(nurse, assignment)
    assert ("runs this care plan" in words, len(ward.rows("care_plans"))) == (True, 1)
    assert "Monday to Friday, 08:00 to 17:30; Saturday, 22:00 to 06:00 the next day" in words
    assert "<img" not in nurse.last.text

    change_page(nurse, assignment, "on")
    first_key = key_on(nurse, assignment)
    with ward.database.writing() as db:
        devices.register(db, "other")
        devices.assign(db, "other", assignment.patient_id, time.time())
    other = HomeDevice(ward.clinic, "other")
    assert (other.plan, other.installed.settings.content) == (device.plan, settings)
    assert (other.plan.page_key_digest, key_on(nurse, assignment)) == (None, None)
    change_page(nurse, assignment, "on")
    assert key_on(nurse, assignment) not in (None, first_key)
    device.catch_up()
    assert device.plan == CarePlan()


@pytest.mark.parametrize("chosen", ["88", "92"])
def test_a_plan_for_copd_needs_its_limit_of_saturation_chosen(ward, nurse, assignment, chosen):
    assert "is saved" in save_plan(nurse, assignment, diagnosis="asthma")
    assert "for COPD, choose the limit" in save_plan(nurse, assignment, diagnosis="COPD")
    assert len(ward.rows("care_plans")) == 1
    save_plan(nurse, assignment, diagnosis="COPD", least_saturation_percent=chosen)
    assert "is saved" in save_plan(nurse, assignment, action_plan="It is not asked again")
    ward.enter(assignment, answers(saturation_percent=90))
    assert len(ward.rows("alerts")) == (chosen == "92")


def test_a_first_plan_starts_from_the_clinics_phones_and_hours_alone(ward, nurse, assignment):
    save_plan(nurse, assignment, **TYPED)
    form = plan_form(nurse, ward.patient("Simulated 02"))
    names = ("clinic_phone", "until_4", "action_plan", "reliever", "least_saturation_percent")
    assert [form[each] for each in names] == ["+1 (202) 555-0100", "17:30", "", "", ""]


def test_a_refused_plan_changes_nothing_and_loses_no_text(ward, nurse, assignment):
    for name, wrong, cause in (
        ("clinic_phone", "ask for Sam", "so that it can be dialled"),
        ("action_plan", "x" * 4001, "up to 4000 characters"),
        ("reliever", "x" * 501, "up to 500 characters"),
        ("wait_minutes", "0", "between 1 and 60"),
        ("least_saturation_percent", "99", "between 70 and 98"),
        ("most_puffs", "51", "between 0 and 50"),
        ("best_peak_flow_l_min", "1001", "between 20 and 1000"),
        ("until_2", "", "give Wednesday two times"),
        ("until_2", "08:00", "Wednesday begins as it ends"),
        ("reminders", "25:00", "a time runs from"),
        ("sites", "back\nBack", "the same name"),
        ("slow_per_min", "40", "must be under the fast one"),
    ):
        typed = TYPED | {name: wrong}
        assert cause in save_plan(nurse, assignment, **typed)
        assert typed.items() <= fields_in(nurse.last.text, page_of(assignment, "/plan")).items()
    assert (ward.rows("care_plans"), ward.rows("settings"), ward.rows("notes")) == ([], [], [])


def test_a_save_over_a_colleagues_is_refused_and_says_what_they_wrote(ward, nurse, assignment):
    page, old = page_of(assignment, "/plan"), plan_form(nurse, assignment)
    save_plan(ward.user("colleague"), assignment, emergency_phone="999")
    assert "has changed since" in nurse.submit(page, **old | {"most_puffs": "x"})
    words = nurse.submit(page, **old | {"action_plan": "Mine"})
    assert re.search("Emergency number: 999.*last saved by colleague", words)
    assert len(ward.rows("care_plans")) == 1
    assert "is saved" in nurse.submit(page, **fields_in(nurse.last.text, page))
    assert re.search("nurse Action plan: Mine.*colleague Emergency", nurse.words(page))


def test_a_device_of_the_release_is_sent_no_plan_or_notices(ward, nurse, assignment, device):
    change_page(nurse, assignment, "on")
    act(nurse, assignment, "/messages", text="Hello")()
    save_plan(nurse, assignment, action_plan="Simulated")
    device.page = None
    assert (device.catch_up(), key_on(nurse, assignment)) == ([], None)
    assert "cannot take a care plan or messages" in nurse.words(page_of(assignment, "/plan"))
    assert "cannot take its patient's care plan" in nurse.words("/fleet")
    assert "upgrade its software" in change_page(nurse, assignment, "new-key")
    device.page = PageStatus()
    assert device.catch_up() == ["plan", "notices"]


def test_the_key_is_only_on_the_handout(ward, nurse, assignment, device, tmp_path, caplog):
    def command(*arguments):
        return in_process("patients", *arguments, "--clinic", ward.clinic.folder)

    caplog.set_level("DEBUG")
    handout, patient_id = page_of(assignment, "/handout"), assignment.patient_id
    assert "Their page is off. So this handout has no QR code" in nurse.words(handout)
    assert "has not yet taken this key" in command("plan", patient_id, "--page", "on")
    key = key_on(nurse, assignment)
    change_page(nurse, assignment, "on")
    device.page = PageStatus()
    device.catch_up()
    assert "has not yet reported its page's address" in nurse.words(handout)
    assert 'class="qr"' not in nurse.get(handout).text
    device.page = PageStatus(address=ADDRESS, is_open=True)
    device.report()
    assert device.plan.page_key_digest == page_key_digest(key)
    assert command("plan", patient_id, "--link").strip() == f"{ADDRESS}#{key}"

    command("export", patient_id, "--out", tmp_path / "export.zip")
    with zipfile.ZipFile(tmp_path / "export.zip") as archive:
        assert "plan_versions.jsonl" in archive.namelist()
        elsewhere = [archive.read(name).decode() for name in archive.namelist()]
    paths = [page_of(assignment, rest) for rest in ("", "/plan", "/notes", "/summary")]
    elsewhere += [nurse.get(each).text for each in (*paths, "/fleet", "/api/v1/patients")]
    elsewhere += [command("plan", patient_id), str(ward.rows("audit")), caplog.text]
    assert not any(x in each for each in elsewhere for x in (key, page_key_digest(key)))

    assert "the earlier key still opens it" in command("plan", patient_id, "--new-key")
    device.catch_up()
    assert page_key_digest(key) != device.plan.page_key_digest
    assert key not in str(ward.rows("plan_versions"))
    assert "stays open until the device hears" in change_page(nurse, assignment, "off")
    device.catch_up()
    assert device.plan.page_key_digest is None


@pytest.mark.parametrize("change", ["off", "new-key"])
@pytest.mark.parametrize(("folder", "has_heard"), [("own", False), ("own", True), ("new", True)])
def test_no_restore_brings_back_a_key(office, change, folder, has_heard):
    with Clinic(office.folder) as clinic:
        ward = Ward(clinic)
        nurse, assignment = ward.user(), ward.patient("a", standing=None)
        device = HomeDevice(clinic, assignment.device_id)
        change_page(nurse, assignment, "on")
        device.catch_up()
        old_digest, backup = device.plan.page_key_digest, office.back_up()
        change_page(nurse, assignment, change)
        if has_heard:
            device.catch_up()
    restored = office if folder == "own" else office.elsewhere()
    restored.command("clinic", "restore", backup, "--replace", "--recovery-key", office.key)
    with Clinic(restored.folder) as device.clinic:
        nurse = Ward(device.clinic).user("another")
        device.catch_up()
        assert (device.plan.page_key_digest != old_digest, key_on(nurse, assignment)) == (
            True,
            None,
        )
        save_plan(nurse, assignment, action_plan="Simulated", replace_later="yes")
        device.catch_up()
        assert device.plan == CarePlan(action_plan="Simulated")


@ON_BOTH_ENGINES
def test_a_restore_leaves_a_later_plan_and_messages_on_the_device(office):
    with Clinic(office.folder) as clinic:
        ward = Ward(clinic)
        nurse, assignment = ward.user(), ward.patient("a", standing=None)
        device = HomeDevice(clinic, assignment.device_id)
        save_plan(nurse, assignment, action_plan="Older")
        change_page(nurse, assignment, "on")
        act(nurse, assignment, "/messages", text="First")()
        ward.enter(assignment, answers(is_worried=False))
        backup = office.back_up()
        save_plan(nurse, assignment, action_plan="Newer")
        act(nurse, assignment, "/messages", text="Second")()
        device.catch_up()
    office.command("clinic", "restore", backup, "--replace")
    with Clinic(office.folder) as device.clinic:
        ward = Ward(device.clinic)
        nurse = ward.user("another")
        # Before the device has reported, nobody can know that it is ahead.
        assert "is saved" in save_plan(nurse, assignment, emergency_phone="112")
        assert (device.catch_up(), len(ward.rows("entries"))) == (["orders"], 1)
        assert (device.plan.action_plan, len(device.notices.messages)) == ("Newer", 2)
        for path in (page_of(assignment), "/fleet"):
            assert "a later care plan than this database holds" in nurse.words(path)
        assert "tick the box" in save_plan(nurse, assignment, action_plan="Checked")
        save_plan(nurse, assignment, action_plan="Checked", replace_later="yes")
        assert (device.catch_up(), device.plan.action_plan) == (["plan"], "Checked")
        assert "runs this care plan" in nurse.words(page_of(assignment))


@ON_BOTH_ENGINES
@pytest.mark.parametrize("later", [("trachea", "09:00"), ("", "")], ids=["changed", "emptied"])
def test_a_restore_keeps_the_later_sites_and_reminders(office, later):
    later = dict(zip(("sites", "reminders"), later, strict=True))
    with Clinic(office.folder) as clinic:
        ward = Ward(clinic)
        nurse, assignment = ward.user(), ward.patient("a", standing=None)
        device = HomeDevice(clinic, assignment.device_id)
        save_plan(nurse, assignment, sites="left lower back", reminders="08:00")
        device.catch_up()
        backup = office.back_up()
        save_plan(nurse, assignment, **later)
        device.catch_up()
    running = device.installed.settings.content
    restored = office.elsewhere()
    restored.command("clinic", "restore", backup, "--recovery-key", office.key)
    with Clinic(restored.folder) as device.clinic:
        nurse = Ward(device.clinic).user("another")
        assert (device.catch_up(), device.installed.settings.content) == (["orders"], running)
        assert later.items() < plan_form(nurse, assignment).items()
        save_plan(nurse, assignment, reminders="10:00")
        assert device.catch_up() == ["settings"]
        settings = device.installed.settings.content
        assert (settings.sites, settings.times) == (running.sites, ("10:00",))


def test_a_sensor_keeps_its_name_when_the_device_is_passed_on(ward, assignment, device):
    other, folder = ward.patient("Simulated 02"), ("--clinic", ward.clinic.folder)
    options = "--device", device.id, "--sensor", "new head", "--seconds", "20"
    in_process("settings", "send", *options, *folder)
    for each in (other, assignment):
        with ward.database.writing() as db:
            devices.assign(db, device.id, each.patient_id, time.time())
        device.catch_up()
        assert device.installed.settings.content == Adjustments(sensor="new head")


def test_the_hotspot_reaches_the_device_and_not_the_broker(ward, nurse, assignment, device):
    change_page(nurse, assignment, "on")
    device.catch_up()
    assert "network of its own" not in nurse.words(page_of(assignment, "/handout"))
    assert device.plan.sealed_hotspot is None  # the clinic knows no key of this device
    own, brokers = device.get_certificate(), Authority.create().issue_client("other")
    change_page(nurse, assignment, "new-key")
    device.catch_up()
    sealed, hotspot = device.plan.sealed_hotspot, hotspot_for(key_on(nurse, assignment))
    assert hotspot.password in nurse.words(page_of(assignment, "/handout"))
    assert (unseal(sealed, own), unseal(sealed, brokers)) == (hotspot, None)
    assert hotspot.password.encode() not in sealed
    assert hotspot_for(device.plan.page_key_digest) != hotspot
    assert "runs this care plan" in nurse.words(page_of(assignment, "/plan"))


@ON_BOTH_ENGINES
def test_a_message_is_sent_then_on_the_device_then_read(ward, nurse, assignment, device):
    page = page_of(assignment)
    assert "Send message" not in nurse.words(page)
    change_page(nurse, assignment, "on")
    assert "up to 500 characters" in act(nurse, assignment, "/messages", text="x" * 501)()
    assert "x" * 501 in nurse.last.text
    assert "sent, and not yet on" in act(nurse, assignment, "/messages", text=MARKUP)()
    act(nurse, assignment, "/messages", text="Second")()
    device.catch_up()
    first, second = device.notices.messages
    assert (first.text, nurse.words(page).count("on the device, and not yet read")) == (MARKUP, 2)
    receipts = (
        ReadReceipt(first.id, moment(unix_time_s=time.time())),
        ReadReceipt(second.id, moment(unix_time_s=5, trusted=False)),
    )
    for reported in (receipts, ()):
        device.page = replace(device.page, receipts=reported)
        device.report()
        assert re.search("read by 20.*Second.*read at 20", nurse.words(page))


def test_a_message_goes_to_no_other_assignment(ward, nurse, assignment, device):
    change_page(nurse, assignment, "on")
    act(nurse, assignment, "/messages", text="For the first")()
    late = act(nurse, assignment, "/messages", text="Typed meanwhile")
    with ward.database.writing() as db:
        next_id = patients.add_patient(db, "Simulated 02", None, time.time())
        devices.assign(db, device.id, next_id, time.time())
    assert re.search("now have no device.*not sent: Typed meanwhile.*has been taken back", late())
    device.catch_up()
    with ward.database.writing() as db:
        assert assignments.assignment_of(db, device.id).is_on_device
    assert (device.notices, device.plan, len(ward.rows("nurse_messages"))) == (None, CarePlan(), 1)


@pytest.mark.parametrize(
    ("rest", "fields", "is_seen"),
    [
        ("/seen", {}, True),
        ("/messages", {"text": "Hello"}, True),
        ("/alerts/1", {"do": "acknowledge"}, True),
        ("/alerts/1", {"do": "close", "outcome": "advice given"}, True),
        ("/alerts/1", {"do": "note", "note": "A note"}, False),
        ("/alerts/1", {"do": "close"}, False),
    ],
)
def test_seen_takes_an_act_and_covers_what_was_shown(
    ward, nurse, assignment, device, rest, fields, is_seen
):
    change_page(nurse, assignment, "on")
    ward.measure(assignment, FAST, FAST)
    ward.enter(assignment, answers(is_worried=False))
    shown = {row.id for table in ("readings", "entries") for row in ward.rows(table)}
    for path in (page_of(assignment), page_of(assignment, "/entries/1"), "/"):
        nurse.get(path)
    submit = act(nurse, assignment, rest, **fields)
    assert "notices" not in device.catch_up()
    ward.enter(assignment, answers(cough="usual"))
    submit()
    device.catch_up()
    assert set(device.notices.seen_ids if device.notices else ()) == (shown if is_seen else set())


def test_a_site_is_drawn_only_where_its_name_says():
    names = ("right upper front", "right lower back", "left mid back", "trachea")
    assert [(x.view, x.x) for x in map(placed, names)] == [
        ("front", 36),
        ("back", 64),
        ("back", 36),
        ("front", 50),
    ]
    vague = ("right base", "back", "left right lower back", "not left lower back", "rechts")
    assert [placed(each).view for each in vague] == [None] * 5
