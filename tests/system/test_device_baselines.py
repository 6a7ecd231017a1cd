"""A baseline from readings, with a prototype, through a rollout and a handover of a real device."""

from dataclasses import replace

import pytest

import lungwatch
from lungwatch.baseline.states import OBSTRUCTED, state_prototype
from lungwatch.baseline.stored import BASELINE
from lungwatch.files.model_file import save_model
from tests.models import biased_model
from tests.processes import DEVICE, Service
from tests.samples import recording_file

pytestmark = pytest.mark.fleet


def test_a_baseline_names_the_nearer_state_and_outlives_its_model(rig):
    def measure(seed, patient="Simulated 01", **chest):
        count = len(rig.rows("readings"))
        made = recording_file(rig.folder / "draft.wav", seed, **chest)
        made.rename(rig.folder / f"inbox-pi/{seed}.wav")
        rig.until(lambda: len(rig.rows("readings")) > count)
        return next(each for each in rig.readings_of(patient) if each.sequence == count + 1)

    def send(*arguments):
        rig.command(*arguments)
        rig.until(rig.is_up_to_date)

    config, file, model = (rig.folder / x for x in ("pi.toml", "baseline.json", "model.json"))
    rig.command("devices", "add", "pi", "--patient", "Simulated 01", "--out", config)
    (rig.folder / "inbox-pi").mkdir()
    save_model(model, biased_model(crackles=2))
    rig.serve()
    with Service(rig.folder / "device.log", DEVICE, "run", "--config", config) as device:
        rig.until(lambda: rig.device("pi").status)
        for seed in range(3):
            measure(seed)
        rig.command("baseline", "make", "--device", "pi", "--out", file)
        flare = state_prototype(OBSTRUCTED, [measure(3, wheeze=0.5).profile])
        content = replace(BASELINE.read(file), states=(flare,))
        assert content.samples == ()
        BASELINE.write(file, content)
        send("baseline", "send", file, "--device", "pi")
        assert measure(4).report.change.nearest.name == "well"
        assert "Reading 5: This recording is nearer to your usual sound" in device.output

        send("rollout", "start", model, "--yes")
        wheezy = measure(5, wheeze=0.5).report
        assert "Reading 6: This recording is nearer to your sound during a flare" in device.output
        days = [recording_file(rig.folder / f"{seed}.wav", seed) for seed in range(3)]
        states = {OBSTRUCTED: recording_file(rig.folder / "3.wav", 3, wheeze=0.5)}
        fresh = lungwatch.enrol(days, model=model, prototypes=states)
        expected = lungwatch.analyze(rig.folder / "inbox-pi/5.wav", baseline=fresh, model=model)
        assert (wheezy.change.notes, wheezy.change.changed) == ((), True)
        assert wheezy.change.parts == expected.change.parts

        send("devices", "reassign", "pi", "--patient", "Simulated 02")
        rig.until(lambda: not list((rig.folder / "state-pi/features").iterdir()))
        # As for a patient who gets the device back: the old baseline, and no features.
        BASELINE.write(file, replace(content, patient_id=None))
        send("baseline", "send", file, "--device", "pi")
        change = measure(6, "Simulated 02", wheeze=0.5).report.change
        assert (change.changed, change.notes[-1].endswith("renew it")) == (True, True)
    assert "Traceback" not in device.output
