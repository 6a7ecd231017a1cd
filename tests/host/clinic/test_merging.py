"""Merging two records of one patient."""

import time
from datetime import date

import pytest

from lungwatch import InputError
from lungwatch.protocol.care_plan import CarePlan
from lungwatch.triage.patient_limits import OwnLimits
from lungwatch_host.clinic import merging
from lungwatch_host.clinic.plans.editing import current_plan, save_plan
from lungwatch_host.db import audio, audit, consents, devices, notes, patient_rows, patients
from lungwatch_host.db.care_plans import WholePlan
from lungwatch_host.db.patients import Details
from lungwatch_host.folder.ledger import read_ledger
from tests.host.clinic import test_consent_times
from tests.host.office import files_holding
from tests.host.patient import CALM, DAY_S, FAST, Patient
from tests.postgres import ON_BOTH_ENGINES
from tests.processes import in_process
from tests.samples import answers


def merge(database, kept_id, other_id, now_s):
    with database.writing() as db:
        merging.merge(db, merging.plan_merger(db, kept_id, other_id, now_s), "nurse", now_s)


def release(patient):
    with patient.database.writing() as db:
        devices.release(db, patient.assignment.device_id, patient.now_s)


def successor_of(first):
    """The same person, enrolled again with another device."""
    release(first)
    return Patient(first.database, "second", first.now_s + 2 * 3600)


def counts(database, patient_id):
    with database.reading() as db:
        return {name: len(list(rows)) for name, rows in patient_rows.by_table(db, patient_id)}


@ON_BOTH_ENGINES
@pytest.mark.parametrize("keeps_first", [True, False])
def test_everything_moves_and_the_alert_goes_on(patient, keeps_first):
    database = patient.database
    patient.measures(FAST, FAST, after_s=60)
    patient.close()
    second = successor_of(patient)
    second.enters(answers(is_worried=False))
    second.measures(FAST, FAST, after_s=60)
    second.acknowledge()
    with database.writing() as db:
        patients.set_details(
            db, patient.id, Details("Simulated A", None, "4100", "1"), second.now_s
        )
        born = date(1960, 3, 25)
        patients.set_details(
            db, second.id, Details("Simulated B", born, "004100", "2"), second.now_s
        )
        save_plan(db, patient.id, WholePlan(CarePlan(diagnosis="COPD")), "nurse", second.now_s)
    ids = [patient.id, second.id][:: 1 if keeps_first else -1]
    before = [counts(database, each) for each in ids]
    merge(database, *ids, second.now_s)

    after, second.id = counts(database, ids[0]), ids[0]
    for name in after.keys() - {"patients"}:
        assert after[name] >= before[0][name] + before[1][name], name
    assert (after["readings"], after["entries"], after["alerts"]) == (4, 1, 2)
    assert {name for name, n in counts(database, ids[1]).items() if n} == {"audit"}
    assert [each.state for each in second.alerts] == ["acknowledged", "closed"]
    with database.reading() as db:
        (one,) = patients.find_patients(db)
        current, (note, *_) = current_plan(db, one.id), notes.newest_notes(db, one.id)
        trail = audit.entries_before(db, 1 << 30, 99, audit.Search(patient_ids=[one.id]))
    assert (one.born, one.reference) == (born, "004100")
    assert current.device.plan.wanted.name == CarePlan(diagnosis="COPD").name
    assert all(each in note.text for each in ("Simulated A", "Simulated B", "phone 1", "phone 2"))
    assert [each.action for each in trail].count("enrolled them") == 2
    assert {each.patient_name for each in trail} == {one.name}
    assert f"merged the record {ids[1]} into theirs" in [each.action for each in trail]
    assert second.measures(*[CALM] * 8)[0].state == "ended"


def test_the_readings_of_both_records_are_judged_together(patient):
    patient.measures(FAST, after_s=60)
    release(patient)
    second = Patient(patient.database, "second", patient.now_s + 60)
    assert second.measures(FAST, after_s=60) == patient.alerts == []
    merge(patient.database, second.id, patient.id, second.now_s)
    assert [(each.state, each.level) for each in second.alerts] == [("new", "urgent")]


def test_an_empty_record_changes_no_alert_but_its_birth_date_sets_the_limits(patient):
    patient.measures(FAST, FAST, after_s=60)
    patient.acknowledge()
    born = date.fromtimestamp(patient.now_s - 100 * DAY_S)  # noqa: DTZ012
    with patient.database.writing() as db:
        empty, infant = (patients.add_patient(db, "A", x, patient.now_s) for x in (None, born))
        patients.set_monitoring(db, empty, discharged_s=patient.now_s)
    merge(patient.database, empty, patient.id, patient.now_s)
    patient.id = empty
    assert [each.state for each in patient.alerts] == ["acknowledged"]
    assert "discharged" not in patient.states
    merge(patient.database, empty, infant, patient.now_s)
    assert [each.state for each in patient.alerts] == ["ended"]


def test_the_plan_that_the_device_runs_stays_in_force(patient):
    with patient.database.writing() as db:
        other = patients.add_patient(db, "A", None, patient.now_s)
        save_plan(db, patient.id, WholePlan(CarePlan(diagnosis="asthma")), "nurse", patient.now_s)
        later = WholePlan(CarePlan(diagnosis="COPD"), own_limits=OwnLimits(fast_per_min=22))
        save_plan(db, other, later, "nurse", patient.now_s)
    merge(patient.database, other, patient.id, patient.now_s)
    with patient.database.reading() as db:
        current = current_plan(db, other)
    assert current.content == WholePlan(CarePlan(diagnosis="asthma"), own_limits=later.own_limits)
    assert current.device.plan.wanted.name == current.content.plan.name


def test_what_cannot_be_merged_safely_is_refused(patient):
    second = Patient(patient.database, "second")

    def refusal(other_id=second.id):
        with pytest.raises(InputError) as caught:
            merge(patient.database, patient.id, other_id, patient.now_s)
        return str(caught.value)

    for each, year in ((patient, 1960), (second, 1961)):
        with each.database.writing() as db:
            patients.set_birth(db, each.id, date(year, 1, 1), each.now_s)
            patients.set_own_limits(db, each.id, OwnLimits(fast_per_min=year - 1935), each.now_s)
        each.measures(FAST, FAST, after_s=60)
    assert "one and the same" in refusal(patient.id)
    assert "no patient has the id" in refusal("absent")
    assert "both hold a device, device and second" in refusal()
    release(second)
    assert "born on 1960-01-01 and on 1961-01-01" in refusal()
    with patient.database.writing() as db:
        patients.set_birth(db, second.id, date(1960, 1, 1), patient.now_s)
    assert "both have an open alert" in refusal()
    second.close()
    assert "different limits" in refusal()


class Pair:
    """Two records, each with its own consent and sound, and the commands that work on them."""

    def __init__(self, clinic, assign, first_steps, second_steps):
        self.first = test_consent_times.Patient(clinic, assign)
        self.first.do(first_steps)
        self.clinic, self.command = clinic, self.first.command
        self.command("devices", "release", "device")
        with clinic.database.writing() as db:
            other_id = patients.add_patient(db, "Simulated Zqtwice", None, time.time())
            assignment = devices.assign(db, "device", other_id, time.time())
        self.second = test_consent_times.Patient(clinic, lambda **_: assignment)
        self.second.now_s, self.second.sequence = time.time(), 100
        self.second.do(second_steps)

    def merge(self):
        return self.command("patients", "merge", self.second.id, self.first.id, "--yes")

    def each_consent_and_sounds(self):
        return [each.consent_and_sounds() for each in (self.first, self.second)]


@pytest.mark.parametrize(
    ("first", "second", "merged"),
    [
        ("allow withdraw", "allow", False),
        ("allow", "withdraw", False),
        ("withdraw allow", "allow", True),
        ("allow", "", True),
        ("", "", None),
    ],
)
def test_a_refusal_of_either_holds(clinic, assign, first, second, merged):
    pair = Pair(clinic, assign, first, second)
    pair.merge()
    with clinic.database.reading() as db:
        assert consents.consent_of(db, pair.second.id) is merged


@ON_BOTH_ENGINES
def test_an_erasure_covers_both_ids_even_in_an_earlier_backup(clinic, assign):
    pair = Pair(clinic, assign, "allow sound", "")
    with clinic.database.writing() as db:
        third = patients.add_patient(db, "Simulated Zqtwice", None, time.time())
    pair.second.do("backup")
    assert "Readings: 1 (0 and 1)" in pair.merge()
    pair.command("patients", "merge", pair.second.id, third, "--yes")
    with clinic.database.writing() as db:
        last = patients.add_patient(db, "Simulated 02", None, time.time())
    pair.command("patients", "merge", last, pair.second.id, "--yes")
    pair.command("patients", "erase", last, "--yes")
    ids = {pair.first.id, pair.second.id, third, last}
    assert set(read_ledger(clinic.folder).erased_patients) == ids
    assert files_holding("Zqtwice", clinic.folder) == []
    pair.second.restore()
    with clinic.database.reading() as db:
        assert patients.find_patients(db) == []


@pytest.mark.parametrize(
    ("first", "second", "afterwards", "restored"),
    [
        ("allow sound", "allow sound backup", "", [(True, 1), (True, 1)]),
        ("allow sound", "allow sound backup", "delete", [(False, 0), (False, 0)]),
        ("allow sound", "allow sound backup", "withdraw", [(False, 1), (False, 1)]),
        # What one record deleted before the merge is not deleted from the other.
        ("allow delete allow", "allow sound backup", "", [(True, 0), (True, 1)]),
        # Nor does the other's sound bring it back.
        ("allow sound", "allow sound backup delete", "", [(False, 1), (False, 0)]),
    ],
)
def test_a_backup_from_before_the_merge_keeps_each_withdrawal(
    clinic, assign, first, second, afterwards, restored
):
    pair = Pair(clinic, assign, first, second)
    pair.merge()
    pair.second.do(afterwards)
    pair.second.restore()
    assert pair.each_consent_and_sounds() == restored


def test_a_backup_from_after_the_merge_loses_no_sound(clinic, assign):
    pair = Pair(clinic, assign, "allow sound", "allow sound delete")
    pair.merge()
    pair.second.do("backup")
    pair.second.restore()
    with clinic.database.reading() as db:
        assert audio.count_audio(db, pair.second.id) == 1
        assert [each.id for each in patients.find_patients(db)] == [pair.second.id]


def test_the_commands_find_a_pair_and_its_old_number_makes_no_new_patient(office, tmp_path):
    path = tmp_path / "list.csv"
    path.write_text("Name,DOB,MRN\nSimulated A,1960-03-25,1\nA Simulated,1960-03-25,X2\n")
    office.command("patients", "import", path, "--answer", "line-3=new")
    _, command, count = office.command("patients", "duplicates").splitlines()
    assert count == "1 likely pair(s)."
    assert "nothing was changed" in office.refusal(*command.split()[1:])
    assert "Merged." in in_process(*command.split()[1:], "--clinic", office.folder, answer="y\n")
    assert "Enrolled 0" in office.command("patients", "import", path)
    assert len(office.names()) == 1
    with office.writing() as db:
        assert [len(patients.ids_matching(db, each)) for each in ("1", "x2", "x3")] == [1, 1, 0]
