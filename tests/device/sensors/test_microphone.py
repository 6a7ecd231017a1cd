"""Real PyAudio, on a virtual microphone."""

import time

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.files.model_file import default_model
from lungwatch.pipeline import examine
from lungwatch_device.config.device import FileSound, MicrophoneSound, SensorSource
from lungwatch_device.sensors import recorder
from lungwatch_device.sensors.microphone import capture, choice
from lungwatch_device.sensors.microphone.capture import turn_off_automatic_gain
from lungwatch_device.sensors.microphone.sensor import Microphone
from lungwatch_host.synthetic_chest import Chest, simulate
from tests.device.sensors.virtual_microphone import NAME
from tests.processes import DEVICE, succeed

pytestmark = pytest.mark.device


@pytest.fixture(scope="module")
def tone(tmp_path_factory):
    """On the right channel alone, as an I2S microphone gives it."""
    path = tmp_path_factory.mktemp("tone") / "tone.wav"
    wave = 0.1 * np.sin(2 * np.pi * 400 * np.arange(60 * 48000) / 48000)
    soundfile.write(path, np.column_stack([0 * wave, wave]), 48000, "PCM_16")
    return path


@pytest.fixture
def record():
    stethoscope = recorder.Recorder(Microphone(NAME.upper()))

    def recorded(duration_s=1, meanwhile=lambda: None, stethoscope=stethoscope):
        recording = stethoscope.record(duration_s)
        try:
            next(recording)
            meanwhile()
            while True:
                time.sleep(0.02)
                next(recording)
        except StopIteration as finished:
            return finished.value

    return recorded


def assert_is_the_tone(captured):
    assert not captured.faults
    sound = captured.recording.sound / (1 << 27)
    assert len(sound) == RATE_HZ
    assert np.abs(np.fft.rfft(sound)).argmax() == 400
    assert np.percentile(np.abs(sound), 95) == pytest.approx(0.1, rel=0.1)


def test_a_late_flat_and_unplugged_microphone_is_reported_and_then_used(microphone, record, tone):
    assert "plug it in" in str(record().faults["sound"])
    microphone.plug_in()
    assert succeed(DEVICE, "microphones") == f"{NAME}\n"
    assert "flat line" in str(record().faults["sound"])
    microphone.play(tone)
    assert_is_the_tone(record())
    lost = record(20, meanwhile=microphone.unplug)
    assert (lost.recording, "plug it in again" in str(lost.faults["sound"])) == (None, True)
    microphone.plug_in()
    microphone.play(tone)
    assert_is_the_tone(record())


def test_a_stall_is_reported_and_recovered_from(microphone, record, tone):
    microphone.plug_in()
    microphone.play(tone)
    stalled = record(20, meanwhile=lambda: microphone.pactl("suspend-sink", "mic", "1"))
    assert "stopped coming" in str(stalled.faults["sound"])
    microphone.pactl("suspend-sink", "mic", "0")
    assert_is_the_tone(record())


def test_sound_from_another_input_is_not_passed_off_as_the_stethoscopes(microphone, record, tone):
    microphone.plug_in()
    microphone.add_sink("room")
    microphone.play(tone)
    moved = record(3, meanwhile=microphone.unplug)
    assert (moved.recording, "unplugged" in str(moved.faults["sound"])) == (None, True)


def test_the_breathing_is_chosen_over_a_floating_slot_unless_one_is_named(
    microphone, record, tmp_path
):
    chest = resample_poly(simulate(Chest(rate_per_min=30), 30).sound, 6, 1) / 8
    noise = np.random.default_rng(0).uniform(-0.9, 0.9, len(chest))
    soundfile.write(tmp_path / "a.wav", np.column_stack([noise, chest]), 48000, "PCM_24")
    microphone.plug_in()
    microphone.play(tmp_path / "a.wav")
    chosen = record(6).recording
    report = examine(chosen, default_model()).report
    assert report.finding == "normal"
    assert report.notes[0].startswith("channel 2 of 2 was used")
    named = recorder.recorder_for(SensorSource(MicrophoneSound(NAME, channel=1)), tmp_path)
    floating = record(stethoscope=named).recording
    assert floating.sound.std() > 5 * chosen.sound.std()
    assert floating.notes == ()


def test_a_channel_that_the_sensor_lacks_is_named(record, well, tmp_path):
    named = recorder.recorder_for(SensorSource(FileSound(well, channel=2)), tmp_path)
    assert "there is no channel 2" in str(record(stethoscope=named).faults["sound"])


def test_an_overflow_marks_a_gap():
    listener, sensor = capture._Listener(overflow_flag=2), Microphone(NAME)
    sensor._header = {"rate_hz": 8000, "channels": 1, "width": 2}
    sensor._count, sensor._last_arrived_s = 0, 0
    for flags in (0, 2, 0):
        listener.on_sound(bytes(800), 400, None, flags)
    marks = [
        capture.BLOCK_HEADER.unpack_from(b)[1]
        for _, b in zip(range(3), listener.blocks(), strict=False)
    ]
    blocks = [
        sensor._block(bytes(800), *each) for each in zip((0.05, 0.3, 0.35), marks, strict=True)
    ]
    assert [block.first for block in blocks] == [0, 2000, 2400]


def card(name, channels=2):
    return {"name": name, "maxInputChannels": channels, "defaultSampleRate": 44100.0}


def test_a_microphone_is_found_by_name_whatever_its_card_number():
    devices = [
        card("default"),
        card("HDMI (hw:0,0)", 0),
        card("USB Audio: - (hw:3,0)"),
        card("I2S mic (hw:1,0)"),
    ]
    assert choice.input_named("usb  audio: - (hw:1,0)", devices) is devices[2]
    assert choice.card_of(devices[2]) == 3
    for name in ("default", "hdmi", "3", ""):
        with pytest.raises(choice.NoInputError, match='one of "USB Audio: -", "I2S mic"'):
            choice.input_named(name, devices)
    with pytest.raises(choice.NoInputError, match="2 microphones"):
        choice.input_named("usb", [*devices, card("USB Audio: - (hw:4,0)")])


def test_the_formats_tried_hold_what_usb_and_i2s_parts_offer():
    tried = list(choice.formats_to_try(card("any")))
    assert tried[0] == (48000, 2, 4)
    assert {(44100, 1, 2), (16000, 1, 2)} < set(tried)


AMIXER = """#!/bin/sh
case "$3 $4" in
"controls ")
    echo "numid=8,iface=MIXER,name='Mic Capture Volume'"
    echo "numid=9,iface=MIXER,name='Auto Gain Control'"
    echo "numid=10,iface=MIXER,name='AGC Target Level'" ;;
"cget numid=9") echo "; type=BOOLEAN,access=rw------,values=1" ;;
cget*) echo "; type=INTEGER,access=rw------,values=1" ;;
*) echo "$@" >> "$0.log" ;;
esac
"""


def test_automatic_gain_is_turned_off_or_a_warning_given(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "install alsa-utils" in turn_off_automatic_gain(3)
    (tmp_path / "amixer").write_text(AMIXER)
    (tmp_path / "amixer").chmod(0o755)
    assert turn_off_automatic_gain(3) is None
    assert (tmp_path / "amixer.log").read_text() == "-c 3 cset numid=9 off\n"


PYAUDIO_WITH_A_CARD = """
paInputOverflow, paInt16, paInt32 = 2, 8, 2

class PyAudio:
    def get_device_count(self):
        return 1

    def get_device_info_by_index(self, index):
        name = "USB Audio: - (hw:3,0)"
        return {"index": 0, "name": name, "maxInputChannels": 1, "defaultSampleRate": 48000.0}

    def open(self, *_, **__):
        pass
"""


def test_the_capture_process_turns_off_the_gain_of_a_real_card(tmp_path, monkeypatch):
    """The virtual microphone is no ALSA card, so PyAudio is a stand-in here."""
    (tmp_path / "pyaudio.py").write_text(PYAUDIO_WITH_A_CARD)
    (tmp_path / "amixer").write_text(AMIXER)
    (tmp_path / "amixer").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    microphone = Microphone("USB Audio")
    microphone.start()
    microphone.stop()
    assert microphone.warning is None
    assert (tmp_path / "amixer.log").read_text() == "-c 3 cset numid=9 off\n"
