"""An exception in the analysis costs no attempt, and no model that did not cause it."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import lungwatch
from lungwatch.baseline.placement import UNNAMED
from lungwatch.baseline.stored import BASELINE
from lungwatch.files.model_file import assemble_model, default_model, encode_model
from lungwatch.flow.trace import Flow
from lungwatch.pipeline import Examination
from lungwatch.protocol.messages import READING
from lungwatch.protocol.updates import kinds, self_test
from lungwatch_device.measurement import reading as reading_module
from lungwatch_device.measurement.fallbacks import analyse_with_fallbacks
from lungwatch_device.measurement.source import Measurement
from lungwatch_host import synthetic_chest
from lungwatch_host.fleet.models import self_test_of
from lungwatch_host.fleet.signing import sign_baselines, sign_bundle
from tests.device.installed import NOW, installed_in

pytestmark = pytest.mark.device


def analysed(measurement, installed):
    baselines = installed.baseline.content
    analysis = analyse_with_fallbacks(measurement, installed, baselines, "assignment", NOW)
    return analysis.reading, analysis.fault


@pytest.fixture(scope="module")
def measurement():
    chest = synthetic_chest.simulate(synthetic_chest.Chest(wheeze=0.5), 20, 1)
    return Measurement(None, synthetic_chest.as_recording(chest.sound), UNNAMED, prompt="button")


@pytest.fixture
def start(tmp_path, clinic):
    """A device that was sent the models "first" and "second"."""
    shipped, installed = default_model(), installed_in(tmp_path, clinic.trust.root)
    test = self_test_of(shipped)
    attachments = {
        kinds.SELF_TEST: self_test.MODEL_TEST.encode(replace(test, vectors=test.vectors[:1]))
    }
    for version, name in enumerate(("first", "second"), 1):
        model = encode_model(assemble_model(name, shipped.networks, shipped.calibrations))
        bundle = sign_bundle(
            clinic.signer(), kinds.MODEL.target("device", ""), version, model, attachments
        )
        installed.offer(kinds.MODEL.leaf, bundle, NOW)
    return lambda: installed_in(tmp_path, clinic.trust.root)


@pytest.fixture
def fail_when(monkeypatch):
    def planted(is_failing, real=reading_module.examine):
        def examine(recording, model, flow=None):
            if is_failing(model, flow):
                raise ZeroDivisionError("planted")
            return real(recording, model, flow)

        monkeypatch.setattr(reading_module, "examine", examine)

    return planted


def test_a_fault_of_every_model_is_a_failed_attempt_and_drops_none(
    tmp_path, start, measurement, fail_when
):
    fail_when(lambda *_: True)
    reading, fault = analysed(measurement, start())
    assert READING.decode(READING.encode(reading)) == reading
    assert (reading.report.quality.reasons, reading.report.finding) == (("analysis failed",), None)
    assert reading.notes == (fault,) == ("the analysis failed (ZeroDivisionError('planted'))",)
    assert start().running_model.trained_on == "second"
    assert (tmp_path / "model.previous.json").exists()


def test_the_built_in_model_failing_is_a_failed_attempt(tmp_path, clinic, measurement, fail_when):
    fail_when(lambda *_: True)
    reading, _ = analysed(measurement, installed_in(tmp_path, clinic.trust.root))
    assert reading.report.quality.reasons == ("analysis failed",)


@pytest.mark.parametrize(("failing", "left"), [({"second"}, "first"), ({"first", "second"}, None)])
def test_a_model_that_fails_where_another_does_not_is_dropped(
    start, measurement, fail_when, failing, left
):
    fail_when(lambda model, _: model.trained_on in failing)
    reading, _ = analysed(measurement, installed := start())
    assert start().running_model.trained_on == (left or default_model().trained_on)
    assert reading.report.model_version == start().running_model.version
    assert reading.report.finding == "continuous"
    assert "it failed on a recording" in installed.model.refusal


def test_a_passing_fault_costs_nothing(start, measurement, fail_when):
    failures = iter([True])
    fail_when(lambda *_: next(failures, False))
    reading, fault = analysed(measurement, start())
    assert (reading.report.finding, fault) == ("continuous", None)
    assert start().running_model.trained_on == "second"


def test_a_fault_in_the_flow_leaves_the_sound(start, measurement, fail_when):
    fail_when(lambda _, flow: flow is not None)
    with_flow = replace(measurement, flow=Flow(np.arange(2000) / 100, np.zeros(2000)))
    reading, fault = analysed(with_flow, start())
    assert (reading.report.finding, fault[:30]) == ("continuous", "the flow could not be analysed")
    assert start().running_model.trained_on == "second"


def test_a_fault_in_the_comparison_leaves_what_was_heard(
    start, clinic, measurement, well, monkeypatch
):
    content, installed = BASELINE.encode(lungwatch.enrol(well)._content), start()
    assignment = SimpleNamespace(device_id="device", id="assignment")
    bundle = sign_baselines(clinic.signer(), assignment, {1: content}, 1)
    installed.offer(kinds.BASELINE.leaf, bundle, NOW)
    real = Examination.against
    monkeypatch.setattr(Examination, "against", lambda x, old: 1 / 0 if old else real(x, old))
    reading, fault = analysed(measurement, installed)
    assert (reading.report.finding, reading.report.change) == ("continuous", None)
    assert "comparison with the baseline failed" in fault
    assert start().running_model.trained_on == "second"
