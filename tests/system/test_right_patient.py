"""Real device processes whose cards are written again, copied, or ahead of a restored clinic."""

import re
import shutil

import pytest

from tests.postgres import ON_BOTH_ENGINES
from tests.processes import DEVICE, Service
from tests.samples import recording_file

pytestmark = pytest.mark.fleet

A, B = "Simulated A", "Simulated B"


class Card:
    """A new card, written from the device's first provisioning file."""

    def __init__(self, rig, name, sound):
        self._rig, self._sound, self._dropped = rig, sound, 0
        self.folder = rig.folder / name
        (self.folder / "inbox-pi").mkdir(parents=True)
        config = shutil.copy(rig.folder / "pi.toml", self.folder)
        self.service = Service(self.folder / "log", DEVICE, "run", "--config", config)

    def drop(self, count=1):
        for _ in range(count):
            self._dropped += 1
            draft = shutil.copy(self._sound, self.folder / "draft")
            draft.rename(self.folder / f"inbox-pi/{self._dropped:02}.wav")

    def measure(self, count=1):
        self.drop(count)
        self._rig.until(lambda: self.service.output.count("Saved reading") == self._dropped)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return recording_file(tmp_path_factory.mktemp("simulated") / "short.wav", duration_s=8)


@pytest.fixture
def card(rig, sound):
    rig.add("pi", "--patient", A)
    rig.start_broker()
    return lambda name: Card(rig, name, sound)


def held(rig):
    return re.findall(r"^(\d+)  ", rig.command("devices", "held", "list"), re.MULTILINE)


def settle(rig):
    """Until the device has heard all, and sent all."""

    def is_settled():
        device = rig.device("pi")
        is_drained = device.status and not device.status.unconfirmed_readings
        return is_drained and device.is_online and rig.is_up_to_date()

    rig.until(is_settled)


@ON_BOTH_ENGINES
def test_a_re_imaged_card_loses_nothing_though_its_first_patient_was_erased(rig, card):
    first, again = card("first"), card("again")
    gone = rig.device("pi").assignment
    with rig.worker(), first.service:
        rig.command("devices", "reassign", "pi", "--patient", B)
        settle(rig)
        rig.command("patients", "erase", gone.patient_id, "--yes")
        settle(rig)
    with again.service:
        again.measure(25)  # more than a device sends at once
        with rig.worker():
            rig.until(lambda: len(held(rig)) == 25)
            settle(rig)
            assert rig.device("pi").orders.erased == (gone.id,)
            assert "25 reading(s) are held" in rig.command("devices", "list")
            assert "Held, 25 reading(s)" in rig.command("devices", "show", "pi")
            again.measure()
            assert len(rig.until(lambda: rig.readings_of(B))) == 1
    span = f"{held(rig)[0]}-{held(rig)[-1]}"
    whose = rig.device("pi").assignment.patient_id
    assert "Filed 25" in rig.command("devices", "held", "assign", span, "--patient-id", whose)
    assert [each.sequence for each in rig.readings_of(B)] == list(range(1, 27))
    assert "No reading is held" in rig.command("devices", "held", "list")


@pytest.mark.parametrize("hears_first", [False, True])
def test_files_left_in_a_stopped_devices_inbox_are_held(rig, card, hears_first):
    pi = card("only")
    with rig.worker(), pi.service:
        pi.measure()
        rig.until(lambda: rig.readings_of(A))
    pi.drop()
    rig.command("devices", "reassign", "pi", "--patient", B)
    pi.drop()
    if hears_first:
        # A file that is open for writing is not measured.
        paths = sorted((pi.folder / "inbox-pi").iterdir())
        with paths[1].open("ab"), paths[2].open("ab"), rig.worker(), pi.service:
            settle(rig)
    with pi.service:
        pi.measure(0)
        with rig.worker():
            rig.until(lambda: len(held(rig)) == 2)
            settle(rig)
            pi.measure()
            rig.until(lambda: rig.readings_of(B))
    assert (len(rig.readings_of(A)), len(rig.readings_of(B)), len(held(rig))) == (1, 1, 2)


def test_a_replaced_card_goes_on_and_a_twin_does_not(rig, card):
    first, second, twin = card("first"), card("second"), card("twin")
    with rig.worker():
        with first.service:
            first.measure()
            rig.until(lambda: rig.readings_of(A))
        with second.service:
            second.measure()
            rig.until(lambda: len(rig.readings_of(A)) == 2)
            with twin.service:
                # Each throws the other off the broker, and then reports again.
                rig.until(lambda: len(cards := rig.rows("cards")) == 3 and has_overlap(cards))
                twin.measure()
                rig.until(lambda: held(rig))
    assert len(rig.readings_of(A)) == 2
    assert "Two cards" in rig.command("devices", "held", "list")


def has_overlap(cards):
    *_, older, newer = sorted(cards, key=lambda each: each.first_s)
    return older.last_s > newer.first_s


def measure_since_backup(rig, pi, backup):
    """One reading of A, and then two of B."""
    rig.command("clinic", "backup", backup)
    with rig.worker():
        pi.measure()
        rig.command("devices", "reassign", "pi", "--patient", B)
        settle(rig)
        pi.measure(2)
        rig.until(lambda: len(rig.readings_of(B)) == 2)


@ON_BOTH_ENGINES
def test_after_a_restore_a_released_device_gives_back_both_patients_readings(rig, card):
    pi, backup = card("only"), rig.folder / "backup.zip"
    with pi.service:
        measure_since_backup(rig, pi, backup)
        with rig.worker():
            rig.command("devices", "release", "pi")
            settle(rig)
        rig.command("clinic", "restore", backup, "--replace")
        with rig.worker():
            rig.until(lambda: rig.readings_of(A) and len(held(rig)) == 2)
            listed = rig.command("devices", "list")
            assert ("devices held list" in listed, "adopt" in listed) == (True, False)
            assert "devices held list" in rig.refusal("devices", "adopt", "pi", "--patient", B)
            rig.command("devices", "held", "assign", *held(rig), "--patient", B)
            rig.command("devices", "assign", "pi", "--patient", "Simulated C")
            settle(rig)
    assert (len(rig.readings_of(A)), len(rig.readings_of(B))) == (1, 2)


@pytest.mark.parametrize("way", ["adopt", "held"])
def test_after_a_restore_the_new_patients_readings_are_held_until_they_are_named(rig, card, way):
    pi, backup = card("only"), rig.folder / "backup.zip"
    with pi.service:
        measure_since_backup(rig, pi, backup)
        rig.command("clinic", "restore", backup, "--replace")
        with rig.worker():
            pi.measure()
            rig.until(lambda: held(rig) and "devices adopt" in rig.command("devices", "list"))
            assert "devices adopt" in rig.refusal("devices", "assign", "pi", "--patient", B)
            command = ["adopt", "pi"] if way == "adopt" else ["held", "assign", *held(rig)]
            rig.command("devices", *command, "--patient", B)
            rig.until(lambda: rig.readings_of(A) and len(rig.readings_of(B)) == 3)
    assert (rig.device("pi").assignment.patient_name, held(rig)) == (B, [])


def test_after_a_restore_a_device_that_went_back_to_its_patient_is_adopted(rig, card):
    pi, backup = card("only"), rig.folder / "backup.zip"
    whose = rig.device("pi").assignment.patient_id
    rig.command("clinic", "backup", backup)
    with pi.service:
        with rig.worker():
            rig.command("devices", "release", "pi")
            rig.command("devices", "assign", "pi", "--patient-id", whose)
            settle(rig)
            pi.measure()
        rig.command("clinic", "restore", backup, "--replace")
        with rig.worker():
            rig.until(lambda: rig.device("pi").was_assigned_after_backup)
            rig.command("devices", "adopt", "pi", "--patient-id", whose)
            assert len(rig.until(lambda: rig.readings_of(A))) == 1


def test_after_a_restore_an_unknown_device_with_no_patient_is_adopted(rig, sound):
    rig.command("clinic", "backup", backup := rig.folder / "backup.zip")
    rig.add("pi", "--patient", A)
    rig.start_broker()
    pi = Card(rig, "only", sound)
    with rig.worker(), pi.service:
        pi.measure()
        rig.command("devices", "release", "pi")
        settle(rig)
    rig.command("clinic", "restore", backup, "--replace")
    with rig.worker(), pi.service:
        rig.until(lambda: "Unknown devices" in rig.command("devices", "list"))
        assert "with none" in rig.refusal("devices", "adopt", "pi", "--patient", A)
        rig.command("devices", "adopt", "pi")
        rig.command("devices", "held", "assign", *rig.until(lambda: held(rig)), "--patient", A)
    assert len(rig.readings_of(A)) == 1


@pytest.mark.parametrize("numbers", ["x", "3-1", "1-999999999", "1,2", "٣", "9" * 30])
def test_numbers_that_name_no_readings_are_refused(rig, numbers):
    assert "give numbers" in rig.refusal("devices", "held", "discard", numbers, "--yes")


def test_a_failed_assignment_enrols_nobody(rig):
    assert "7 is not held" in rig.refusal("devices", "held", "assign", 7, "--patient", B)
    assert rig.rows("patients") == []
