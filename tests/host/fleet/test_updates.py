"""Baselines, settings, models, keys and certificates, over the air."""

import time
from dataclasses import replace

import numpy as np
import pytest

import lungwatch
from lungwatch.baseline.placement import UNNAMED
from lungwatch.files.model_file import default_model
from lungwatch.flow.trace import Flow
from lungwatch.protocol import topics
from lungwatch.protocol.updates import kinds, self_test
from lungwatch_device.measurement.reading import reading_of
from lungwatch_device.measurement.source import Measurement
from lungwatch_host import synthetic_chest
from lungwatch_host.db import assignments, tables
from lungwatch_host.db.rollouts import latest_rollout
from lungwatch_host.fleet import models, rollouts
from lungwatch_host.fleet.signing import sign_baselines
from lungwatch_host.worker.ingest import ingest
from tests.postgres import ON_BOTH_ENGINES
from tests.samples import moment, reading_message

pytestmark = pytest.mark.fleet


def state_of(rig):
    with rig.clinic.database.reading() as db:
        return latest_rollout(db).state


def running_models(simulated):
    return [each.installed.running_model.version for each in simulated]


@ON_BOTH_ENGINES
def test_a_device_that_was_offline_catches_up_with_everything(rig, baseline_file):
    rig.serve()
    device = rig.add("pi")
    rig.command("devices", "reassign", "pi", "--patient", "Simulated 02", "--born", "2020-01-01")
    rig.command("baseline", "send", baseline_file, "--device", "pi")
    rig.command("settings", "send", "--device", "pi", "--at", "8:00", "--seconds", "20")
    rig.command("audio", "allow", "--device", "pi", "--note", "Simulated")
    rig.command("devices", "renew", "pi")
    for _ in range(2):
        rig.command("keys", "rotate")
    assert "not yet confirmed" in rig.command("devices", "list")
    rig.switch_on(device)
    rig.until(rig.is_up_to_date)
    rig.measure(device)
    (stored,) = rig.readings_of("Simulated 02")
    assert (stored.baseline_version, stored.report.change is not None) == (1, True)
    assert stored.settings_version == rig.listed()["pi"]["versions"]["settings"]["wanted"]
    assert device.installed.settings.content.times == ("08:00",)
    assert device.installed.running_care.audio_consent
    assert device.installed.renewal.content
    assert rig.command("devices", "show", "pi").count("up to date") == 7


def test_a_device_that_comes_back_scores_against_its_patients_baseline(rig, baseline_file):
    rig.serve()
    device = rig.switch_on(rig.add("pi"))
    first = rig.device("pi").assignment
    for _ in range(2):
        rig.command("baseline", "send", baseline_file, "--device", "pi")
    for patient in (("--patient", "Simulated 02"), ("--patient-id", first.patient_id)):
        rig.until(rig.is_up_to_date)
        rig.command("devices", "reassign", "pi", *patient)
        rig.until(rig.is_up_to_date)
        rig.measure(device)
    (other,), (own,) = rig.readings_of("Simulated 02"), rig.readings_of(first.patient_name)
    assert (other.baseline_version, other.report.change) == (None, None)
    assert (own.baseline_version, own.report.change is not None) == (2, True)


def test_baselines_and_settings_roll_back(rig, baseline_file, wheezy):
    rig.serve()
    device = rig.switch_on(rig.add("pi"))
    assert "no earlier baseline" in rig.refusal("baseline", "rollback", "--device", "pi")
    assert "no settings" in rig.refusal("settings", "rollback", "--device", "pi")
    lungwatch.enrol(wheezy).save(other := rig.folder / "other.json")
    for file, seconds in ((baseline_file, 20), (other, 40)):
        rig.command("baseline", "send", file, "--device", "pi", "--confirm-abnormal")
        rig.command("settings", "send", "--device", "pi", "--seconds", seconds)
        rig.until(rig.is_up_to_date)
    for kind in ("baseline", "settings"):
        rig.command(kind, "rollback", "--device", "pi")
    rig.until(rig.is_up_to_date)
    signed, expected = device.installed.baseline.content, lungwatch.Baseline.load(baseline_file)
    assert (signed.version, signed.content) == (3, expected._content)
    assert device.installed.settings.content.seconds == 20
    assert rig.command("settings", "show", "--device", "pi").count("seconds 20") == 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--seconds", "2"), "seconds"),
        (("--at", "25:00"), "23:59"),
        (("--when", "schedule"), "a schedule needs them"),
        (("--when", "hourly"), "hourly"),
        (("--site", "a", "--site", "A"), "same name"),
        ((), "give a setting"),
    ],
)
def test_settings_that_no_device_could_run_are_not_queued(rig, options, cause):
    rig.add("pi")
    assert cause in rig.refusal("settings", "send", "--device", "pi", *options)
    assert rig.rows("settings") == []


def test_after_a_rotation_the_old_key_signs_nothing(rig, baseline_file):
    rig.serve()
    device, stolen = rig.switch_on(rig.add("pi")), rig.clinic.signer()
    rig.command("baseline", "send", baseline_file, "--device", "pi")
    rig.until(rig.is_up_to_date)
    offline = (rig.folder / "clinic/root.key").rename(rig.folder / "offline.key")
    assert "root.key: no such file" in rig.refusal("keys", "rotate")
    rig.command("keys", "rotate", "--root-key", offline, "--new-root-key", rig.folder / "new.key")
    assert "not the root key" in rig.refusal("keys", "rotate", "--root-key", offline)
    rig.until(rig.is_up_to_date)
    assert device.status().root_version == 2

    content = {9: baseline_file.read_bytes().strip()}
    forged = sign_baselines(stolen, rig.device("pi").assignment, content, time.time())
    rig.impostor().publish(topics.topic("pi", kinds.BASELINE.leaf), forged)
    assert "not signed by this clinic" in rig.until(
        lambda: rig.device("pi").status.holds("baseline").refusal
    )
    rig.command("baseline", "send", baseline_file, "--device", "pi")
    rig.until(lambda: rig.device("pi").assignment.running_version == 2)


def test_a_certificate_is_renewed_by_itself_halfway_through_its_life(rig):
    device = rig.add("pi")
    with rig.clinic.database.writing() as db:
        db.execute(tables.certificates.update().values(expires_s=time.time() + 360 * 86400))
    rig.serve()
    rig.switch_on(device)
    rig.until(lambda: device.installed.renewal.content)
    assert len(rig.rows("certificates")) == 2


@ON_BOTH_ENGINES
def test_a_model_goes_to_a_few_then_to_all_and_can_be_rolled_back(rig, baseline_file, new_model):
    (new, file), old = new_model, default_model().version
    rig.serve()
    *online, absent = simulated = [rig.add(name) for name in "abcde"]
    rig.switch_on(*online)
    rig.command("baseline", "send", baseline_file, "--device", "c")
    assert "nothing was changed" in rig.refusal("rollout", "start", file, answer="n\n")
    said = rig.command("rollout", "start", file, "--first", 1, answer="y\n")
    assert said.index("Simulated c") < said.index("scored again") < said.index("Start?")

    rig.until(lambda: rig.device("a").status.model_version == new)
    with rig.clinic.database.writing() as db:
        rollouts.advance(db, time.time())
    assert [rig.device(each.id).wanted_model for each in simulated] == [new, *[None] * 4]
    rig.measure(online[0])
    rig.until(lambda: state_of(rig) == "finished")
    assert running_models(simulated) == [*[new] * 4, old]
    assert f"not reported (wants {new})" in rig.command("devices", "list")
    rig.switch_on(absent, late := rig.add("late"))
    rig.until(rig.is_up_to_date)
    assert running_models([absent, late]) == [new] * 2

    rig.command("rollout", "rollback")
    rig.until(rig.is_up_to_date)
    assert running_models([*simulated, late]) == [old] * 6
    rig.measure(online[0])
    assert [each.report.model_version for each in rig.readings_of("Simulated a")] == [new, old]


def test_a_rollout_halts_by_itself_when_the_self_test_fails(rig, new_model, monkeypatch):
    def of_another_processor(model, right=models.self_test_of):
        wrong = (replace(each, outputs_sha256="0" * 64) for each in right(model).vectors)
        return self_test.ModelTest(tuple(wrong))

    monkeypatch.setattr(models, "self_test_of", of_another_processor)
    rig.serve()
    rig.switch_on(*(simulated := [rig.add(name) for name in "abc"]))
    rig.command("rollout", "start", new_model[1], "--device", "b", "--yes")
    rig.until(lambda: state_of(rig) == "halted")
    assert "b: self-test 1 failed" in rig.command("rollout", "status")
    assert running_models(simulated) == [default_model().version] * 3
    assert [rig.device(each.id).wanted_model for each in simulated] == [None] * 3


def test_a_model_that_failed_on_a_recording_is_not_sent_again(rig, new_model):
    rig.serve()
    device = rig.switch_on(rig.add("pi"))
    rig.command("rollout", "start", new_model[1], "--yes")
    rig.until(rig.is_up_to_date)
    rig.measure(device)
    rig.until(lambda: state_of(rig) == "finished")
    device.installed.model.fall_back("it failed on a recording")
    rig.measure(device)
    rig.until(lambda: state_of(rig) == "halted")
    assert (rig.device("pi").wanted_model, running_models([device])) == (
        None,
        [default_model().version],
    )


def test_an_airflow_calibration_travels_with_a_baseline_from_readings(rig):
    def reading(seed, has_flow):
        chest = synthetic_chest.simulate(synthetic_chest.Chest(), 20, seed)
        flow = Flow(np.arange(2000) / 100, chest.flow_l_min[::80]) if has_flow else None
        measurement = Measurement(None, synthetic_chest.as_recording(chest.sound), UNNAMED, flow)
        held = device.installed.baseline.content
        return reading_of(measurement, default_model(), held, assignment.id, moment())

    rig.serve()
    device = rig.switch_on(rig.add("pi"))
    with rig.clinic.database.reading() as db:
        (assignment,) = assignments.latest_assignments(db)
    measured = reading(0, has_flow=True)
    message = reading_message(assignment, report=measured.report, profile=measured.profile)
    ingest(rig.clinic.database, [message], time.time())
    rig.command("baseline", "make", "--device", "pi", "--out", made := rig.folder / "b.json")
    rig.command("baseline", "send", made, "--device", "pi", "--confirm-abnormal")
    rig.until(rig.is_up_to_date)
    flow = reading(1, has_flow=False).report.flow
    assert flow.source == "estimated"
    assert flow.tidal_volume_ml == pytest.approx(measured.report.flow.tidal_volume_ml, rel=0.2)
