"""The sound's channel can be named, and no option is silently ignored."""

import json

import numpy as np
import pytest
import soundfile

import lungwatch
from tests.processes import in_process, run_in_process

COMMANDS = {"analyze": 1, "enrol": 1, "compare": 2, "airflow": 1}  # with their numbers of files


@pytest.fixture
def stereo(tmp_path, monkeypatch, well, wheezy):
    monkeypatch.chdir(tmp_path)
    soundfile.write("a.wav", np.column_stack([soundfile.read(x)[0] for x in (well, wheezy)]), 8000)
    return "a.wav"


@pytest.mark.parametrize("option", ["--channel", "--sound-channel"])
@pytest.mark.parametrize(("number", "finding"), [(1, "normal"), (2, "continuous")])
def test_the_named_channel_is_heard(stereo, option, number, finding):
    assert json.loads(in_process("analyze", stereo, option, number, "--json"))["finding"] == finding
    compared = json.loads(in_process("compare", stereo, stereo, option, number, "--json"))
    assert compared["after"]["finding"] == finding
    in_process("enrol", stereo, option, number)
    assert bool(lungwatch.Baseline.load("baseline.json").warning) == (finding != "normal")


def test_airflow_hears_the_named_channel(stereo, well, wheezy):
    for number, path in enumerate((well, wheezy), 1):
        named = json.loads(in_process("airflow", stereo, "--sound-channel", number, "--json"))
        assert named["size"] == json.loads(in_process("airflow", path, "--json"))["size"]


def test_beside_a_flow_each_option_names_its_own_channel(stereo):
    sound = soundfile.read(stereo)[0]
    flow = 0.3 * np.sin(2 * np.pi * 0.3 * np.arange(len(sound)) / 8000)
    soundfile.write("rig.wav", np.column_stack([flow, sound]), 8000)
    rig = ["rig.wav", "--flow", "rig.wav", "--channel", 1, "--unit", "120 L/min"]
    for number, finding in ((2, "normal"), (3, "continuous")):
        report = json.loads(in_process("analyze", *rig, "--sound-channel", number, "--json"))
        assert (report["finding"], report["flow"]["source"]) == (finding, "measured")
    assert "both the sound and the flow" in (
        run_in_process("analyze", *rig, "--sound-channel", 1).stderr
    )


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--unit L/s", "--unit describes a flow file, and none was given"),
        ("--rate 8000 --inspiration negative", "--rate and --inspiration describe a flow file"),
        ("--channel left", "a number from 1; got 'left'"),
        ("--sound-channel 0", "from 1 to 32, got 0"),
        ("--sound-channel 2", "there is no channel 2"),
        ("--channel 1 --sound-channel 2", "give one channel"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(well, command, options, cause):
    result = run_in_process(command, *[well] * COMMANDS[command], *options.split())
    assert (result.returncode, result.stdout) == (1, "")
    assert cause in result.stderr


def test_an_option_of_something_that_was_not_asked_for_is_refused(well):
    assert "needs --labels" in run_in_process("analyze", well, "--force").stderr
    assert "none was given" in run_in_process("enrol", well, "--prototypes-from", "selected").stderr
