"""Holds the shipped model to real labels, so that a bad retraining cannot land.

It has heard these people, so the floors say nothing of its accuracy on new ones.
"""

from collections import defaultdict

import numpy as np
import pytest

from lungwatch.files.model_file import default_model
from lungwatch_host.ml.corpus.reading import read_corpus
from lungwatch_host.ml.evaluation.figures import figures
from lungwatch_host.ml.evaluation.predictions import measure
from tests.agreement import assert_agrees_with_itself
from tests.benchmarks import home, saved_as

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def recordings(corpus):
    folders = (corpus, corpus.parent / "field_data")
    return [each for folder in folders for each in read_corpus(folder).recordings]


def of(recordings, *datasets):
    return [each for each in recordings if each.dataset in datasets]


@pytest.fixture(scope="module")
def predictions(recordings):
    chosen = of(recordings, "sprsound")[::4] + of(recordings, "icbhi", "kauh", "copd")
    chosen += of(recordings, "hf_lung_clips")[::8]
    return measure(chosen, lambda _: default_model(), jobs=1).predictions


@pytest.mark.parametrize(
    ("figure", "measure", "least", "most"),
    [
        ("sprsound.task_1_1", "score", 0.93, 1),
        ("sprsound.task_2_1", "score", 0.85, 1),
        ("sprsound.good_refused", "share", 0, 0.05),
        ("sprsound.poor_caught", "share", 0.5, 1),
        ("icbhi.events_2", "score", 0.75, 1),
        ("kauh.recordings", "area", 0.9, 1),
        ("hf_lung_clips.phase", "accuracy", 0.75, 1),
        ("copd.pairs_rated", "share", 0.68, 1),
        ("copd.pairs_apart", "share", 0, 0.03),
    ],
)
def test_it_agrees_with_the_labellers(predictions, figure, measure, least, most):
    assert least <= figures(predictions)[figure].scores.estimates[measure].value <= most


def test_every_report_agrees_with_itself(predictions):
    reports = [each.report for each in predictions if each.report and each.report.finding]
    assert len(reports) > 800
    for report in reports:
        assert_agrees_with_itself(report, default_model())


def test_it_tells_a_home_from_a_chest(recordings):
    chosen = of(recordings, "sprsound")[::3] + of(recordings, "music", "noise")
    chosen += of(recordings, "speech", "crying", "cough")[::8]
    rows = home.measured(chosen, defaultdict(default_model))
    shares = {title: np.mean([each for _, each in found]) for title, found in rows.items()}
    assert shares["No chest, yet a finding"] <= 0.035
    assert shares["Normal turned abnormal, of all"] <= 0.1
    assert shares["Wheeze turned normal, of all"] <= 0.06
    assert shares["Still judged at -10 dB"] >= 0.68
    assert shares["A cough at 0 dB is counted"] >= 0.85
    assert shares["A cough is counted with none added"] <= 0.08


def test_lossy_copies_of_real_wheeze_and_crackles_stay_abnormal(recordings):
    abnormal = [each for each in of(recordings, "sprsound") if each.finding not in (None, "normal")]
    reports = [saved_as.reports_on(each, default_model()) for each in abnormal[::24]]
    findings = [copy.finding for first, *rest in reports for copy in rest if first.marks]
    assert len(findings) > 100
    assert findings.count("normal") <= 0.03 * len(findings)
