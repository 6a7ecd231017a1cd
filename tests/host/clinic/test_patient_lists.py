"""Lists as spreadsheets save them, through the command."""

import io
import time
import zipfile
from datetime import date

import openpyxl
import pytest

from lungwatch.triage.patient_limits import OwnLimits
from lungwatch_host.clinic.patient_lists.birthdays import looks_like_a_date
from lungwatch_host.clinic.plans.editing import current_plan
from lungwatch_host.db import devices, patients, tables
from lungwatch_host.db.patients import Details
from tests.host.office import Office
from tests.host.web.test_spreadsheets import import_at_a_terminal
from tests.postgres import ON_BOTH_ENGINES

TOP = "Name,Date of birth,MRN,Phone\n"
FIRST = TOP + "Simulated One,1960-03-25,004100,07700900123\nSimulated Two,1971-11-30,1234567890,\n"
ONE = Details("Simulated One", date(1960, 3, 25), "004100", "07700900123")
TWO = Details("Simulated Two", date(1971, 11, 30), "1234567890")


def _name(details):
    return details.name


class Lists:
    def __init__(self, office):
        self.office, self.path = office, office.place / "list"

    def _arguments(self, content, answers):
        self.path.write_bytes(content.encode() if isinstance(content, str) else content)
        options = [x for each in answers for x in (("--answer", each) if "=" in each else (each,))]
        return "patients", "import", self.path, *options

    def give(self, content, *answers):
        return self.office.command(*self._arguments(content, answers))

    def refusal(self, content, *answers):
        before = self.stored
        cause = self.office.refusal(*self._arguments(content, answers))
        assert self.stored == before
        return cause

    @property
    def stored(self):
        with self.office.writing() as db:
            return sorted((each.details for each in patients.find_patients(db)), key=_name)

    def plan_of(self, place=0):
        with self.office.writing() as db:
            return current_plan(db, patients.find_patients(db)[place].id)


@pytest.fixture
def lists(clinic, tmp_path):
    office = Office(tmp_path, name="copied")
    office.folder = clinic.folder
    return Lists(office)


def workbook(*rows, edit=None):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    if edit:
        edit(book.active)
    book.save(saved)
    return saved.getvalue()


def with_part(data, name, change):
    saved = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(saved, "w", 8) as new:
        for each in old.namelist():
            new.writestr(each, change(old.read(each)) if each == name else old.read(each))
    return saved.getvalue()


@pytest.mark.corpus
def test_the_files_that_went_wrong(lists, corpus):
    def file(name):
        return (corpus.parent / "faults" / f"{name}.csv").read_bytes()

    lists.give(file("list"))
    assert "--answer line-2=same" in lists.refusal(file("list_resaved"))
    lists.give(file("list_resaved"), "duplicates=same")
    assert "'Ward A' may be a title" in lists.refusal(file("list_with_sections"))
    lists.give(file("list_with_sections"), "remarks=skip")
    for name, encoding in (("list_windows1250", "windows-1250"), ("list_macintosh", "macintosh")):
        assert "name its encoding" in lists.refusal(file(name))
        lists.give(file(name), "--encoding", encoding)
    lists.give(file("list_other_headings"))
    assert [
        (x.name.removeprefix("Simulated "), str(x.born), x.reference) for x in lists.stored
    ] == [
        ("Null", "2026-03-25", None),
        ("One", "1960-03-25", "004100"),
        ("Three", "1955-06-17", "A3"),
        ("Two", "1971-11-30", "004101"),
        ("Éñü", "1960-03-25", None),
        ("Łęką", "1960-03-25", None),
    ]


@pytest.mark.parametrize(
    ("line", "why"),
    [
        ("Simulated One,25/03/1960,4100,7700900123", "but for zeros"),
        ("SIMULATED ONE,1960-03-25,4100.0,7.7E+09", "but for zeros"),
        ("Simulated One,,00-4100,", "but for zeros"),
        ("Simulated Two,1971-11-30,1.23E+09,", "would round"),
        ('Simulated Two,,"1,23457E+09",', "would round"),
        ("Simulated One,1960-03-25,,", "the same name and date of birth"),
        ("Simulated One,,,-\nSimulated Two,1971-11-30,1234567890,", "the same name"),
    ],
)
def test_a_damaged_copy_is_a_question_and_damages_nothing(lists, line, why):
    lists.give(FIRST)
    assert why in lists.refusal(TOP + line, "remarks=read")
    assert "Would ask 1" in lists.give(TOP + line, "remarks=read", "--check")
    assert "Enrolled 0" in lists.give(TOP + line, "remarks=read", "duplicates=same")
    assert lists.stored == [ONE, TWO]


def test_each_answer_does_what_it_says(lists):
    lists.give(FIRST)
    other = TOP + "Simulated Other,1980-01-13,4100,\n"
    assert "skipped: left out" in lists.give(other, "line-2=skip")
    assert "--answer line-2=new" in lists.refusal(other, "line-2=perhaps")
    assert "as in line-3=same" in lists.refusal(other, "--answer", "same")
    assert "Enrolled 1" in lists.give(other, "duplicates=same", "line-2=new")
    assert "already enrolled" in lists.give(other)
    # Nobody can be enrolled under a number that is taken, or that has lost its digits.
    for line in ("Simulated Five,,004100,", "Simulated Two,,1.23E+09,"):
        assert "line-2=new" not in lists.refusal(TOP + line, "duplicates=new")
    assert "line 2: the spreadsheet rounded" in lists.refusal(TOP + "Simulated Six,,1.23E+09,")
    assert "line 2: the spreadsheet rounded" in lists.refusal(TOP + "Simulated Six,,6,4.4E+11")


def test_duplicates_within_a_list(lists):
    twice = TOP + "Simulated A,1960-03-25,,1\nSimulated A,1960-03-25,,2\n"
    assert "line 3: Simulated A, born 1960-03-25 may be" in lists.refusal(twice)
    assert "Enrolled 2" in lists.give(twice, "line-3=new")
    assert "line-2=same-2" in lists.refusal(twice, "duplicates=same")
    parts = TOP + "Simulated B,,07,3\nSimulated B,1961-03-25,7,\nSimulated B,,07,3\n"
    assert "the same as line 2" in lists.give(parts, "line-3=same")
    assert lists.stored[2:] == [Details("Simulated B", date(1961, 3, 25), "07", "3")]
    family = TOP + "Simulated C,1960-03-25,,\nSimulated C,1990-03-25,,\nSimulated D,1990-03-25,,\n"
    assert "Enrolled 3" in lists.give(family)
    assert "Enrolled 0" in lists.give(family)


@ON_BOTH_ENGINES
def test_a_mended_list_shows_what_it_would_change_and_updates_that(lists):
    lists.give(TOP + "Simulated £êk¹,1960-03-25,,\nSimulated One,1960-03-26,4100,\n")
    lists.give(TOP + "Simulated Two,,1234567890,1\n")
    mended = FIRST + "Simulated Łęką,1960-03-25,,\n"
    shown = lists.give(mended, "duplicates=same", "changes=update", "--check")
    assert "Born: 1960-03-25 (was 1960-03-26); Record number: 004100 (was 4100); Phone" in shown
    assert "would change. Born: 1971-11-30" in lists.refusal(mended, "duplicates=same")
    assert "Updated 3" in lists.give(mended, "duplicates=same", "changes=update")
    assert lists.stored == [
        ONE,
        Details(TWO.name, TWO.born, TWO.reference, "1"),
        Details("Simulated Łęką", ONE.born),
    ]
    assert "Updated" not in lists.give(mended)
    with lists.office.writing() as db:
        actions = {row.action for row in db.execute(tables.audit.select())}
    assert {"imported line 4 of a list", "changed their name"} <= actions


def test_a_terminal_asks(lists):
    lists.give(FIRST)
    lines = "Ward A,,,\nSimulated One,1960-03-25,4100,\nSimulated Two,1971-11-30,9,\n"
    lists.path.write_text(TOP + lines)
    said = import_at_a_terminal(lists.office, lists.path, b"skip\neach\nwhat\nsame\nnew\n").stdout
    assert "Type one of: same, new, skip" in said
    assert [each.reference for each in lists.stored] == ["004100", "1234567890", "9"]


@pytest.mark.parametrize(
    "remark",
    [
        "Ward A,,,",
        ",,Section 2,",
        "2 patients,,,",
        "Total,2,,",
        "Printed on,2026-01-01,,",
        "Ward A,2 patients,,",
        "Page 1 of 2,,,",
        "unknown,,3,",
        "2,,3,",
    ],
)
def test_a_section_or_a_footer_is_a_question(lists, remark):
    assert "--answer row-4=skip" in lists.refusal(FIRST + remark)
    lists.give(FIRST + remark, "remarks=skip")
    assert lists.stored == [ONE, TWO]


def test_a_name_that_looks_like_a_remark_can_be_enrolled(lists):
    lists.give(TOP + "Ward Simulated,1960-03-25,,\nSimulated Alone,,,\n", "row-3=read")
    assert [each.name for each in lists.stored] == ["Simulated Alone", "Ward Simulated"]


@pytest.mark.parametrize("heading", ["Geburtsdatum", "Date", "", "Age", "DOB of child"])
def test_a_column_that_may_be_the_date_of_birth_stops_the_import(lists, heading):
    text = f"Name,{heading},Date of birth\nSimulated Infant,2026-03-25,\n"
    assert "a child gets an adult's limits" in lists.refusal(text)
    assert "an adult's limits: 1" in lists.give(text, "column-B=ignore", "--check")
    lists.give(text, "column-B=born")
    assert lists.stored == [Details("Simulated Infant", date(2026, 3, 25))]


def test_what_looks_like_a_date():
    dates = ["25.3.26", "25 mars 2026", "46106", "2026", "20260325", "03/2026", "2026年3月25日"]
    assert all(map(looks_like_a_date, dates))
    assert not any(map(looks_like_a_date, ["A", "Bed 12", "004100", "555 123 4567", "12"]))


def test_several_columns_for_one_thing(lists):
    text = "Name,MRN,NHS number,Phone,Mobile,Bed\nSimulated A,1,2,011,022,3\n"
    assert "--answer reference=B or --answer reference=C" in lists.refusal(text)
    assert "not read: 'MRN', 'Bed'" in lists.give(text, "reference=C")
    assert lists.stored == [Details("Simulated A", None, "2", "011, 022")]


@ON_BOTH_ENGINES
def test_the_care_plans_columns(lists):
    with lists.office.writing() as db:
        devices.register(db, "pi")
    cells = {
        "Name": "Simulated A",
        "MRN": "1",
        "Device": "pi",
        "Diagnosis": "Severe Asthma.",
        "Action plan": '"Rest.\nThen call."',
        "Clinic's phone": "020 7946 0000",
        "Emergency number": "112",
        "Reliever wait": "20 min",
        "Reliever instruction": "Two puffs",
        "Personal best (L/min)": "4.20E+02",
        "Chest sites": "left; right",
        "Reminders": "8:00 PM; 08:00:00",
        "Saturation limit": "88%",
        "Max puffs": "0",
        **{"Slow limit": "9", "Fast limit": "28", "Wheeze limit": "30"},
        **{"Slow pulse limit": "45", "Fast pulse limit": "120"},
    }
    text = f"{','.join(cells)}\n{','.join(cells.values())}\n"
    assert "Personal best: 420 L/min" in lists.give(text)
    current = lists.plan_of()
    whole, plan = current.content, current.content.plan
    assert (plan.diagnosis, plan.action_plan) == ("asthma", "Rest.\nThen call.")
    assert (plan.clinic_phone, plan.emergency_phone) == ("020 7946 0000", "112")
    assert (plan.reliever.instruction, plan.reliever.wait_minutes) == ("Two puffs", 20)
    assert (plan.limits.least_saturation_percent, plan.limits.most_puffs) == (88, 0)
    assert (whole.sites, whole.reminders) == (("left", "right"), ("08:00", "20:00"))
    assert whole.own_limits == OwnLimits(9, 28, 30, 45, 120)
    assert current.device.plan.wanted.name == plan.name
    assert "already enrolled" in lists.give(text)

    later = "Name,MRN,Peak flow,Diagnosis\nSimulated A,1,450,\nSimulated B,2,,Bronchiectasis\n"
    assert "--answer column-C=personal-best" in lists.refusal(later)
    said = lists.give(later, "column-C=personal-best", "changes=update")
    assert "450 L/min (was 420 L/min)" in said
    assert "count as 'other': Bronchiectasis" in said
    assert (lists.plan_of().content.plan.diagnosis, lists.plan_of(1).content.plan.diagnosis) == (
        "asthma",
        "other",
    )
    assert lists.plan_of(1).content.plan.emergency_phone == "112"


@pytest.mark.parametrize(
    ("heading", "cell", "cause"),
    [
        ("Saturation limit", "69", ">= 70"),
        ("Saturation limit", "99", "<= 98"),
        ("Personal best", "2.5", "whole number"),
        ("Personal best", "9000", "must be <="),
        ("Fast limit", "0", "lies between"),
        ("Slow limit", "40", "must be under the fast one"),
        ("Clinic phone", "ask", "dialled"),
        ("Reminders", "25:00", "Reminders cannot be"),
        ("Reliever wait", "5", "needs a reliever instruction"),
        ("Reliever test", "No", "write what to take"),
    ],
)
def test_a_wrong_part_of_a_plan_refuses_the_list(lists, heading, cell, cause):
    said = lists.refusal(f"Name,MRN,{heading}\nSimulated A,1,\nSimulated B,2,{cell}\n")
    assert ("line 3: " in said, cause in said) == (True, True), said


def test_a_workbook_is_read_as_it_is_shown(lists):
    def edit(sheet):
        for place, code in {
            "C3": "000000",
            "D3": "00000000000",
            "C5": '"A"\\-000',
            "E3": "0%",
        }.items():
            sheet[place].number_format = code
        sheet.row_dimensions[6].hidden = True
        sheet.parent.create_sheet("Notes", 0).append(["Nothing here"])
        sheet.parent.epoch = openpyxl.utils.datetime.MAC_EPOCH

    data = workbook(
        ["Our patients"],
        ["Name", "DOB", "MRN", "Phone", "Saturation limit"],
        [ONE.name, ONE.born, 4100, 7700900123, 0.88],
        [TWO.name, TWO.born, 1234567890.0],
        ["Simulated Zoë", "25 March 2026", 12345],
        ["Simulated Hidden", None, 5],
        edit=edit,
    )
    assert "line 6: 'Simulated Hidden, 5' is hidden" in lists.refusal(data)
    assert "Sheets that were not read: Notes" in lists.give(data, "hidden=skip")
    assert lists.stored == [ONE, TWO, Details("Simulated Zoë", date(2026, 3, 25), "A-12345")]
    assert lists.plan_of().content.plan.limits.least_saturation_percent == 88


def test_several_sheets_are_a_question(lists):
    def edit(sheet):
        other = sheet.parent.create_sheet("Ward B")
        other.append(["Name"])
        other.append(["Simulated B"])

    data = workbook(["Name"], ["Simulated A"], edit=edit)
    assert "--answer 'sheet=Ward B'" in lists.refusal(data)
    lists.give(data, "sheet=Ward B")
    assert lists.stored == [Details("Simulated B")]


def test_a_formula_gives_its_result_or_is_refused(lists):
    data = workbook(["Name", "DOB", "MRN"], ["Simulated A", '="2026-03-25"', 1])
    assert "Date of birth is a formula that was never calculated" in lists.refusal(data)

    def calculate(xml):
        xml = xml.replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
        return xml.replace(b'r="B2"', b'r="B2" t="str"').replace(b"<v><", b"<v>2026-03-25<")

    lists.give(with_part(data, "xl/worksheets/sheet1.xml", calculate))
    assert lists.stored == [Details("Simulated A", date(2026, 3, 25), "1")]


def test_workbooks_that_cannot_be_read_say_why(lists):
    data, part = workbook(["Name", "MRN"], ["Simulated A", 10**17]), "xl/worksheets/sheet1.xml"
    assert "the spreadsheet rounded" in lists.refusal(data)
    huge = with_part(data, part, lambda xml: xml + b" " * (11 << 20))
    assert (len(huge) < 50_000, "unpacks to over 10 MB" in lists.refusal(huge)) == (True, True)
    for damaged in (data[:-50], with_part(data, part, lambda xml: xml[:-90])):
        assert "damaged" in lists.refusal(damaged)
    assert ".xls workbook, or one with a password" in lists.refusal(b"\xd0\xcf\x11\xe0" + bytes(99))
    with zipfile.ZipFile(ods := io.BytesIO(), "w") as archive:
        archive.writestr("content.xml", "")
    assert "(.ods) file; save it as .xlsx" in lists.refusal(ods.getvalue())


def test_a_list_neither_swaps_a_device_nor_undoes_a_discharge(lists):
    with lists.office.writing() as db:
        for each in ("a", "b"):
            devices.register(db, each)
    lists.give("Name,MRN,Device\nSimulated A,1,a\nSimulated B,2,\n")
    with lists.office.writing() as db:
        patients.set_monitoring(db, patients.find_patients(db)[1].id, discharged_s=time.time())
    said = lists.give("Name,MRN,Device\nSimulated A,1,b\nSimulated B,2,b\n", "changes=update")
    assert ("not given 'b', since they have a" in said, "discharged earlier" in said) == (
        True,
        True,
    )
    assert (lists.plan_of().device.id, lists.plan_of(1).device) == ("a", None)


def test_a_command_that_enrols_one_patient_asks_too(lists):
    def add(device_id, *options):
        out = lists.office.place / f"{device_id}.toml"
        return "devices", "add", device_id, "--out", out, "--patient", "One, Simulated", *options

    lists.give(FIRST)
    assert "or --namesake" in lists.office.refusal(*add("a", "--born", "1960-03-25"))
    lists.office.command(*add("a", "--born", "1960-03-25", "--namesake"))
    assert "Warning: Simulated One" in lists.office.command(*add("b"))
    again = ("devices", "reassign", "b", "--patient", TWO.name, "--born", "1971-11-30")
    assert "or --namesake" in lists.office.refusal(*again)
    assert len(lists.stored) == 4


@pytest.mark.parametrize(
    "line",
    [
        "Simulated Other,1980-01-13,4100,",
        "Simulated Other,,004100,",
        "Simulated Twin,1971-11-30,1.23E+09,",
        "Simulated One,2026-03-25,,",
    ],
)
def test_an_answer_for_all_does_not_make_one_patient_into_another(lists, line):
    lists.give(FIRST)
    assert "--answer line-2=same" in lists.refusal(TOP + line, "duplicates=same")
    assert "Updated 1" in lists.give(TOP + line, "line-2=same")


@pytest.mark.parametrize(
    "name", ["Simulated Middle One", "Simulated M. One", "Simulatde One", "Sim One", "Simulated"]
)
def test_another_spelling_with_the_same_birth_is_a_question(lists, name):
    lists.give(FIRST)
    assert "a similar name" in lists.refusal(f"{TOP}{name},1960-03-25,,", "duplicates=same")
    assert "Would enrol 1" in lists.give(f"{TOP}{name},1961-03-25,,", "--check")
    lists.give(f"{TOP}{name},1960-03-25,,", "line-2=new")
    assert "1 likely pair" in lists.office.command("patients", "duplicates")
