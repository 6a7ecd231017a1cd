"""A real device, Mosquitto and host, over a slow line that drops. The benchmark has the times."""

import pytest

from tests.samples import recording_file
from tests.system.slow_link import Home

pytestmark = pytest.mark.fleet


@pytest.fixture
def home(rig):
    rig.start_broker()
    with Home(rig, kbit_s=200) as made, made.device:
        yield made


def test_a_reading_overtakes_sound_which_resumes_after_every_interruption(rig, home, well):
    def got_further():
        before = home.partial_bytes()
        rig.until(lambda: home.partial_bytes() > before)

    long = recording_file(rig.folder / "long.wav", duration_s=180)
    with rig.worker():
        home.consent(True)
        rig.until(home.has_consent)
        home.measure(long)
        got_further()
        flac = home.waiting_sound[0].read_bytes()
        home.measure(well)
        rig.until(lambda: home.arrived() == [1, 2])
        assert (rig.rows("audio"), home.line.connections) == ([], 1)
        first_piece = min(rig.rows("audio_pieces"))
        for interrupt in (home.line.cut, home.restart):
            interrupt()
            got_further()
    with rig.worker():
        got_further()
        assert min(rig.rows("audio_pieces")) == first_piece
        home.line.kbit_s = 100_000
        rig.until(lambda: not home.waiting_sound)
    assert home.stored_sound(rig.readings_of("Simulated 01")[0].id) == flac
    assert (len(rig.rows("audio")), rig.rows("audio_pieces"), rig.rows("set_aside")) == (2, [], [])


def test_the_newest_readings_overtake_a_backlog_which_follows_in_order(rig, home, well):
    home.line.is_plugged, home.line.kbit_s = False, 32
    home.line.cut()
    with rig.worker():
        home.measure(*[well] * 14)
        home.line.is_plugged = True
        home.restart()
        rig.until(lambda: 14 in home.arrived())
        home.line.kbit_s = 100_000
        rig.until(lambda: len(home.arrived()) == 14)
    assert home.arrived() == [1, 12, 13, 14, *range(2, 12)]


def test_a_reading_is_confirmed_while_a_model_comes_down_which_resumes(rig, home, well, new_model):
    def received_bytes():
        return sum(each.received_bytes for each in home.status.downloads)

    def got_further():
        before = received_bytes()
        rig.until(lambda: received_bytes() > before)

    home.line.kbit_s = 100
    with rig.worker():
        rig.until(lambda: home.status)
        rig.command("rollout", "start", new_model[1], "--yes")
        got_further()
        home.measure(well)
        rig.until(lambda: home.arrived() and not home.status.unconfirmed_readings)
        assert home.status.model_version != new_model[0]
        rig.until((home.state / "model.partial").exists)
        for interrupt in (home.line.cut, home.restart):
            interrupt()
            got_further()
    with rig.worker():
        home.line.kbit_s = 100_000
        rig.until(lambda: home.status.model_version == new_model[0])
    assert home.status.downloads == ()
    assert not (home.state / "model.partial").exists()


def test_sound_from_a_withdrawal_that_the_device_missed_never_leaves_the_home(rig, home, well):
    home.line.kbit_s = 100_000
    with rig.worker():
        home.consent(True)
        rig.until(home.has_consent)
        home.line.is_plugged = False
        home.line.cut()
        home.consent(False)
        home.measure(well)
        (sound,) = rig.until(lambda: home.waiting_sound)
        home.consent(True)
        ear = rig.client(rig.clinic.broker_for(9).tls, "lungwatch/v1/devices/+/up/#")
        rig.until(lambda: ear.is_up)
        old_care = home.status.care_version
        home.line.is_plugged = True
        rig.until(lambda: home.has_consent() and home.status.care_version > old_care)
        assert not sound.exists()
        assert not [each for each in ear.take() if "audio" in each.topic]
        home.measure(well)
        rig.until(lambda: rig.rows("audio"))
    during, after = rig.readings_of("Simulated 01")
    assert (home.stored_sound(during.id), home.stored_sound(after.id)[:4]) == (None, b"fLaC")
