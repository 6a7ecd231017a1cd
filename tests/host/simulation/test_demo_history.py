"""What the demo's simulated patients show."""

from dataclasses import replace
from threading import Event

import numpy as np

from lungwatch.baseline.enrolment import Candidate, baseline_of
from lungwatch.baseline.placement import UNNAMED
from lungwatch.files.model_file import default_model
from lungwatch_host.simulation.demo.clinic import write_history
from lungwatch_host.simulation.demo.recordings import recording_of
from lungwatch_host.simulation.demo.scenarios import SCENARIOS
from tests.host.web.ward import Ward


def test_the_score_never_falls_as_the_first_patient_worsens():
    def examined(severity, seed):
        return recording_of(1, SCENARIOS[0], severity, seed).examination

    well = [Candidate(seed, examined(0, seed).profile, None) for seed in range(8)]
    baseline = baseline_of(well, default_model().version, UNNAMED)
    steps = [[examined(step / 4, seed).against(baseline) for seed in (8, 9)] for step in range(5)]
    scores = np.array([[each.change.score for each in step] for step in steps])
    assert (np.diff(scores.mean(axis=1)) > 0).all()
    # Two recordings of one step differ by a few percent, since no two days are alike.
    assert (scores.min(axis=1)[1:] > 0.9 * scores.max(axis=1)[:-1]).all()
    assert (scores[0].max() < 1, steps[-1][0].rate_per_min > 28) == (True, True)


def test_it_has_a_care_plan_entries_a_reliever_test_and_a_message(clinic):
    write_history(clinic, Event(), [replace(each, enrolled_days_ago=9) for each in SCENARIOS[:2]])
    ward = Ward(clinic)
    nurse = ward.user()
    first, second = (
        f"/patients/{x.id}" for x in sorted(ward.rows("patients"), key=lambda x: x.name)
    )
    words = nurse.words(first)
    assert all(each in words for each in ("Before the reliever", "FEV1, L", "Saturation, %"))
    assert "has not arrived" not in words
    assert "Simulated, and not medical advice" in nurse.words(f"{first}/plan")
    assert "we have seen your readings" in nurse.words(second)


def test_it_has_a_flares_prototype_and_a_proposed_baseline(clinic):
    write_history(clinic, Event(), [SCENARIOS[2], SCENARIOS[-1]])
    ward = Ward(clinic)
    nurse = ward.user()
    recovered, new = (
        f"/patients/{each.id}" for each in sorted(ward.rows("patients"), key=lambda x: x.name)
    )
    words = nurse.words(recovered)
    assert "With the prototype “ obstructed ”" in words
    assert "nearer to this patient's well sound" in words
    assert ("Baseline proposed" in nurse.words("/"), "Accept baseline" in nurse.words(new)) == (
        True,
        True,
    )
