"""Enrolling from a CSV file."""

import html
import io
import os
import pty
import re
from datetime import UTC, date, datetime

import openpyxl
import pytest

from lungwatch import InputError
from lungwatch_host.clinic.patient_lists.sheet import read_sheet
from lungwatch_host.db import devices, patients
from lungwatch_host.db.patients import Details
from tests.host.web.ward import CALM, MARKUP, listed, page_of
from tests.postgres import ON_BOTH_ENGINES
from tests.processes import LUNGWATCH, run

NOW_S = datetime(2026, 6, 1, tzinfo=UTC).timestamp()
CLEAN = (
    "Name,Date of birth,Record number\nSimulated Zoë,1960-03-25,007\nSimulated Two,1975-02-01,\n"
)
EXPECTED = [
    Details("Simulated Zoë", date(1960, 3, 25), "007"),
    Details("Simulated Two", date(1975, 2, 1)),
]


def read(text, order="", encoding="utf-8"):
    return [each.details for each in read_sheet(text.encode(encoding), order, NOW_S).entries]


def with_dates(first, second):
    return CLEAN.replace("1960-03-25", first).replace("1975-02-01", second)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("delimiter", [",", ";", "\t", "|"])
def test_any_encoding_and_delimiter(encoding, delimiter):
    text = CLEAN.replace(",", delimiter).replace("\n", "\r\n")
    assert read(text, encoding=encoding) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Patients of the ward, by name,,\n,,\n" + CLEAN + ",,\n\n",
        CLEAN.replace("\n", ",,\n").replace(",", " , "),
        CLEAN.replace("007", '"=""007"""'),
        CLEAN.replace("Simulated Two", "Name,DOB,MRN\nSimulated Two"),
        CLEAN.replace("Name,", "First name,SURNAME,").replace("Simulated ", "Simulated,"),
        CLEAN.replace("Simulated Zoë", '"Simulated\n Zoë"'),
        CLEAN.replace("01,\n", "01,N/A\n"),
        with_dates("25/03/1960", "1/2/1975"),
        with_dates("3/25/60", "2/1/75"),
        with_dates("25.03.1960 00:00", "01.02.1975 00:00"),
        with_dates("25-Mar-60", '"February 1st, 1975"'),
        with_dates("22000", "27426.0"),
        with_dates("19600325", "1975/2/1"),
        with_dates('"Friday, March 25, 1960"', "Sat the 1st of February 1975"),
        CLEAN.replace("Name,Date of birth", "Patient's name,Patient D.O.B."),
        CLEAN.replace("01,\n", "01,NULL\n#N/A,#N/A,-\n") + "\n" * 50,
    ],
)
def test_a_file_as_people_save_it_reads_as_a_clean_one(text):
    assert read(text) == EXPECTED


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            with_dates("03/04/1960", "01/02/1975"),
            "line 2: '03/04/1960' could be day first or month",
        ),
        (with_dates("25/03/1960", "02/13/1975"), "could be day first or month"),
        (with_dates("25/03/24", "1975-02-01"), "either century"),
        (with_dates("1960", "1975-02-30"), "line 2: .* line 3: '1975-02-30' is not a date"),
        (with_dates("20360", "1/1/99999999999999"), "a count of days or a date.* line 3"),
        (with_dates("2030-01-01", "1975-02-01"), "between 1900 and today"),
        (with_dates("1905-07-18", "1975-02-01"), "too long ago"),
        (CLEAN.replace("007", "#REF!"), "line 2: Record number holds the spreadsheet's error"),
        (CLEAN.replace("Simulated Two", "Two, Simulated").replace("01,", "01,8"), "more cells"),
        (CLEAN.replace("Simulated Two", '"Simulated Two'), "line 3: a quotation mark"),
        (CLEAN.replace("Simulated Zoë", ""), "line 2: a patient's name"),
        (CLEAN + "Total patients: 2,,", "line 4: .* may be a title or a remark"),
        (CLEAN.replace("Record number", "DOB"), "mean the same"),
        (CLEAN.partition("\n")[2], "no column is headed Name"),
        (CLEAN.partition("\n")[0], "this has 0"),
        ("PK\x03\x04", "damaged, or is no .xlsx file"),
        ("", "empty"),
    ],
)
def test_what_is_wrong_or_doubtful_is_refused_with_its_line(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_the_order_of_dates_can_be_given():
    assert read(with_dates("03/04/1960", "1975-02-01"), "month-first")[0].born == date(1960, 3, 4)


@ON_BOTH_ENGINES
def test_a_file_is_shown_first_enrols_all_or_none_and_nobody_twice(ward, nurse):
    def check(text):
        return nurse.submit("/enrol", "/enrol/check", files={"file": ("a.csv", text.encode())})

    def confirm():
        return nurse.form_in(nurse.last, "/enrol", "/enrol/many")(
            data=re.search('"data" value="(.*?)"', nurse.last.text)[1]
        )

    with ward.database.writing() as db:
        devices.register(db, "pi")
    quoted = MARKUP.replace('"', '""')
    text = f'Name,MRN,Device,Ward\n"{quoted}",1,pi,A\nSimulated 02,2,,B\n'
    assert "line 4: no free device is 'pi'" in check(text + "Simulated 03,3,pi,B")
    assert all(x in check(text) for x in (MARKUP, "not read: 'Ward'", "Enrol 2 patient(s)"))
    assert ward.rows("patients") == []
    assert "Enrolled 2" in confirm()
    assert check(text).count("already enrolled") == 2
    assert "Enrolled 0" in confirm()
    assert "Simulated 02, record 2 (enrolled), who has the same record number" in check(
        "Name,MRN\nSimulated 09,2"
    )
    assert [row[:2] for row in listed(nurse)] == [
        (MARKUP, "Offline"),
        ("Simulated 02", "No device"),
    ]


def test_what_is_exported_keeps_its_zeros_and_imports_again(ward, nurse):
    first = ward.patient(MARKUP, CALM, CALM)
    ward.patient("Simulated 02")
    with ward.database.writing() as db:
        patients.set_details(db, first.patient_id, Details(MARKUP, None, "004100", "+44 1"), NOW_S)
        patients.enrol_patient(db, Details("{=A1+1}", date(2020, 2, 1)), NOW_S)
    for path in ("/worklist", page_of(first, "/readings")):
        assert '"004100"' in nurse.get(f"{path}.csv").text
        sheet = openpyxl.load_workbook(io.BytesIO(nurse.get(f"{path}.xlsx").content)).active
        assert (MARKUP, "004100") in [row[:2] for row in sheet.values]
        assert all(cell.data_type != "f" for row in sheet for cell in row)
        for suffix in ("csv", "xlsx"):
            file = ("a", nurse.get(f"{path}.{suffix}").content)
            shown = nurse.submit("/enrol", "/enrol/check", files={"file": file})
            assert "Enrol 0 patient(s) Cancel" in shown
    # A name alone, with no device beside it, could be anyone's.
    file = ("a", nurse.get("/report.xlsx").content)
    shown = nurse.submit("/enrol", "/enrol/check", files={"file": file})
    assert "004100 skipped: already enrolled" in shown
    assert "Simulated 02 may be Simulated 02" in shown
    assert nurse.get(page_of(first, "/entries.xlsx")).content.startswith(b"PK")


def test_a_list_is_not_applied_if_the_clinic_has_changed_since_it_was_shown(ward, nurse):
    nurse.submit("/enrol", name="Simulated 01", reference="1", phone="1")
    file = ("a.csv", b"Name,MRN,Phone\nSimulated 01,1,2\n")
    nurse.submit("/enrol", "/enrol/check", files={"file": file}, **{"answer:changes": "update"})
    data = re.search('"data" value="(.*?)"', nurse.last.text)[1]
    send = nurse.form_in(nurse.last, "/enrol", "/enrol/many")
    (row,) = ward.rows("patients")
    with ward.database.writing() as db:
        patients.set_details(db, row.id, Details("Simulated 01", None, "1", "3"), NOW_S)
    assert "changed since you opened it" in send(data=data, answers='{"changes":"update"}')
    assert ward.rows("patients")[0].phone == "3"


POLISH = "Name,Ward\nSimulated Łęką,A\nSimulated Two,Süd\n"


@pytest.mark.parametrize(
    ("text", "encoding", "expected"),
    [
        (POLISH, "cp1250", [True, False]),
        (POLISH, "utf-8", [False, False]),
        (POLISH, "utf-16", [False, False]),
        ("First name,Last name\nSimulated,Zoë\n", "cp1252", [True]),
        # In Windows-1252 this letter is a no-break space, so the name comes out as ASCII.
        ("Name\nSimulated á\n", "cp850", [True]),
    ],
)
def test_only_names_that_depend_on_the_code_page_need_confirming(text, encoding, expected):
    entries = read_sheet(text.encode(encoding), "", NOW_S).entries
    assert [bool(each.may_be_garbled) for each in entries] == expected


def test_a_file_that_does_not_fit_the_code_page_asks_for_another():
    data = "Name\nSimulated è\n".encode("macintosh")
    with pytest.raises(InputError, match="windows-1252; say which encoding it has"):
        read_sheet(data, "", NOW_S)
    assert read_sheet(data, "", NOW_S, "macintosh").entries[0].details.name == "Simulated è"


@pytest.mark.parametrize(("name", "code_page"), [("郑伟", "gbk"), ("PÓŁ", "windows-1250")])
def test_a_named_encoding_is_not_overruled_by_a_file_that_is_utf_8_by_chance(name, code_page):
    text = f"Name\nSimulated {name}\n"
    assert text.encode(code_page).decode() != text
    with pytest.raises(InputError, match=f"both as UTF-8 and as {code_page}"):
        read_sheet(text.encode(code_page), "", NOW_S, code_page)
    (entry,) = read_sheet(text.encode("utf-8-sig"), "", NOW_S, code_page).entries
    assert entry.details.name == f"Simulated {name}"


def test_a_list_names_those_with_copd_and_no_limit_of_saturation():
    text = b"Name,Diagnosis,Saturation limit\nSimulated A,COPD,88\nSimulated B,COPD,\nC,asthma,\n"
    (remark,) = read_sheet(text, "", NOW_S).remarks
    assert re.fullmatch("COPD with no Saturation limit, so 92% .*: line 3", remark)


@pytest.mark.corpus
def test_the_files_that_went_wrong_on_the_dashboard(ward, nurse, corpus):
    def carried():
        pairs = re.findall(r'"(data|dates|encoding|answers)" value="(.*?)"', nurse.last.text)
        return {name: html.unescape(value) for name, value in pairs}

    for name, doubt, answer in (
        ("list", "Enrol 2 patient(s)", {}),
        ("list_resaved", "known already?", {"answer:duplicates": "same"}),
        ("list_with_sections", "'Ward A' may be a title", {"answer:remarks": "skip"}),
        ("list_windows1250", "spelt correctly?", {"encoding": "windows-1250"}),
        ("list_macintosh", "spelt correctly?", {"encoding": "macintosh"}),
        ("list_other_headings", "25 March 2026", {}),
    ):
        file = ("a.csv", (corpus.parent / "faults" / f"{name}.csv").read_bytes())
        assert doubt in nurse.submit("/enrol", "/enrol/check", files={"file": file})
        nurse.submit("/enrol", "/enrol/check", **carried() | answer)
        send = nurse.form_in(nurse.last, "/enrol", "/enrol/many")
        assert "Enrolled" in send(names_confirmed="yes", **carried())
    assert sorted((x.name, str(x.born), x.reference) for x in ward.rows("patients")) == [
        ("Simulated Null", "2026-03-25", None),
        ("Simulated One", "1960-03-25", "004100"),
        ("Simulated Three", "1955-06-17", "A3"),
        ("Simulated Two", "1971-11-30", "004101"),
        ("Simulated Éñü", "1960-03-25", None),
        ("Simulated Łęką", "1960-03-25", None),
    ]


def test_every_code_page_on_offer_is_read(nurse):
    offered = re.findall(r'<option value="(.*?)"', nurse.get("/enrol").text.split('"encoding"')[1])
    assert "windows-1250" in offered
    words = ["山田", "é", "Ж", "λ", "א", "ع", "ก"]
    for code_page in offered:
        word = next(x for x in words if x.encode(code_page, "ignore").decode(code_page) == x)
        data = f"Name\n{word}\n".encode(code_page)
        assert read_sheet(data, "", NOW_S, code_page).entries[0].details.name == word


def test_the_dashboard_stores_no_doubtful_name_until_it_is_confirmed(ward, nurse):
    def hidden():
        return dict(
            re.findall(r'"hidden" name="(data|encoding|seen)" value="(.*?)"', nurse.last.text)
        )

    file = ("a.csv", POLISH.encode("cp1250"))
    assert "UTF-8. Simulated £êk¹" in nurse.submit("/enrol", "/enrol/check", files={"file": file})
    fields = hidden()
    assert "confirm that the names" in nurse.submit("/enrol", "/enrol/many", **fields)
    assert ward.rows("patients") == []
    again = nurse.submit("/enrol", "/enrol/check", data=fields["data"], encoding="windows-1250")
    assert "UTF-8. Simulated Łęką" in again
    assert "Enrolled 2" in nurse.submit("/enrol", "/enrol/many", names_confirmed="yes", **hidden())
    assert {row.name for row in ward.rows("patients")} == {"Simulated Łęką", "Simulated Two"}


def import_at_a_terminal(office, path, answer):
    keyboard, terminal = pty.openpty()
    try:
        os.write(keyboard, answer)
        return run(LUNGWATCH, "patients", "import", path, "--clinic", office.folder, stdin=terminal)
    finally:
        os.close(keyboard)
        os.close(terminal)


def test_the_command_stores_no_doubtful_name_until_it_is_confirmed(office, tmp_path):
    path = tmp_path / "list.csv"
    path.write_text(POLISH, "cp1250")
    assert "it has these names:\n  Simulated £êk¹\n" in office.command(
        "patients", "import", path, "--check"
    )
    for answer in ("y\n", ""):  # through a pipe, where nobody sees the names
        with pytest.raises(InputError, match="nobody was enrolled; name its encoding"):
            office.command("patients", "import", path, answer=answer)
    with pytest.raises(InputError, match="unknown encoding 'polish'"):
        office.command("patients", "import", path, "--encoding", "polish")
    assert "Enrolled 2" in office.command("patients", "import", path, "--encoding", "Windows-1250")
    # A namesake from the first list would be one more question.
    path.write_text(CLEAN.replace("Two", "Three"), "cp1252")
    assert "nobody was enrolled" in import_at_a_terminal(office, path, b"n\n").stderr
    assert "Enrolled 2" in import_at_a_terminal(office, path, b"y\n").stdout
    assert "Enrolled 0" in office.command("patients", "import", path)
    stored = office.command("patients", "list")
    assert ("Łęką" in stored, "Zoë" in stored, "£" in stored) == (True, True, False)
