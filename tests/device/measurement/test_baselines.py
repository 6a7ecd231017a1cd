"""A clinic's baseline under a model that did not make it."""

from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from lungwatch.baseline.enrolment import Candidate, baseline_of
from lungwatch.baseline.placement import UNNAMED
from lungwatch.files.model_file import default_model
from lungwatch.pipeline import examine
from lungwatch.protocol.updates.kinds import SignedBaseline
from lungwatch_device.measurement import baselines as module
from lungwatch_device.measurement.baselines import RescoredBaselines
from lungwatch_device.storage.features import FeatureFolder
from lungwatch_host.synthetic_chest import Chest, as_recording, simulate
from tests.models import biased_model
from tests.samples import NOW_S, moment, reading

pytestmark = pytest.mark.device

TODAY = datetime.fromtimestamp(NOW_S, UTC).astimezone().date().isoformat()
OLD, NEW = default_model(), biased_model(crackles=3)


def examined(model, seed, **chest):
    return examine(as_recording(simulate(Chest(**chest), 15, seed).sound), model)


def baseline_from(examinations):
    candidates = [Candidate(n, each.profile, TODAY) for n, each in enumerate(examinations)]
    return baseline_of(candidates, examinations[0].report.model_version, UNNAMED)


@pytest.fixture(scope="module")
def usual():
    return [examined(OLD, seed) for seed in range(3)]


class Device:
    def __init__(self, folder, content):
        self._folder = folder
        held = SimpleNamespace(content=SignedBaseline(1, 0, content, {}))
        self.installed = SimpleNamespace(running_model=NEW, baseline=held)
        self.restart()

    def restart(self):
        self.features = FeatureFolder(self._folder, "assignment")
        self.baselines = RescoredBaselines(self.installed, None, self.features)

    def keep(self, *examinations, time_s=NOW_S):
        for each in examinations:
            made = reading(
                report=each.report, profile=each.profile, taken=moment(unix_time_s=time_s)
            )
            self.features.add(made, each.kept_features)

    @property
    def content(self):
        return self.baselines.fitting(UNNAMED)[1]

    @property
    def is_due_for_renewal(self):
        notes = examined(self.installed.running_model, 9).against(self.content).change.notes
        return any(each.endswith("renew it") for each in notes)


@pytest.fixture
def device(tmp_path, usual):
    return Device(tmp_path, baseline_from(usual))


@pytest.fixture
def scored(monkeypatch):
    keys, real = [], module.rescore
    monkeypatch.setattr(module, "rescore", lambda key, *rest: keys.append(key) or real(key, *rest))
    return keys


def shifts(device, usual):
    pairs = zip(device.content.recordings, usual, strict=True)
    return [new.odds.crackles - old.profile.odds.crackles for new, old in pairs]


@pytest.mark.parametrize("chest", [{}, {"wheeze": 0.5}, {"crackles": 0.5}])
def test_the_change_is_as_if_the_new_model_had_made_the_baseline(device, usual, chest):
    device.keep(*usual)
    fresh, today = baseline_from([examined(NEW, x) for x in range(3)]), examined(NEW, 9, **chest)
    change, expected = (today.against(each).change for each in (device.content, fresh))
    assert (change.score, change.parts, change.notes) == (expected.score, expected.parts, ())


def test_each_recording_is_scored_once_for_a_model_even_across_a_restart(device, usual, scored):
    device.keep(*usual)
    device.baselines.refresh()
    device.baselines.score_next()
    assert len(scored) == 1
    device.restart()
    first = device.content
    device.restart()
    assert (device.content, device.content, len(scored)) == (first, first, 3)


def test_going_back_to_the_old_model_and_on_to_a_third(device, usual, scored):
    device.keep(*usual)
    assert shifts(device, usual) == pytest.approx([3] * 3, abs=0.02)
    device.installed.running_model = OLD
    assert (device.content, len(scored)) == (baseline_from(usual), 3)
    device.installed.running_model = biased_model(crackles=-2)
    assert shifts(device, usual) == pytest.approx([-2] * 3, abs=0.02)


def test_a_reading_does_not_wait_for_them_all(device, usual, scored, monkeypatch):
    monkeypatch.setattr(module, "_LONGEST_WAIT_S", 0)
    device.keep(*usual)
    assert (device.is_due_for_renewal, len(scored)) == (False, 1)


def test_those_that_are_gone_or_damaged_take_the_others_shift(tmp_path, device, usual):
    device.keep(usual[0])
    next(tmp_path.rglob("*.features")).write_bytes(bytes(100))
    device.keep(usual[1])
    assert shifts(device, usual) == pytest.approx([3] * 3, abs=0.02)
    assert not device.is_due_for_renewal


def test_with_none_kept_it_is_still_used_and_due_for_renewal(device, usual):
    assert (device.content, device.is_due_for_renewal) == (baseline_from(usual), True)
    assert examined(NEW, 9, wheeze=0.6).against(device.content).change.changed


@pytest.mark.parametrize(
    ("chest", "days_later", "stands_in"),
    [({}, 0, True), ({}, 2, False), ({"wheeze": 0.6}, 0, False)],
)
def test_like_recordings_of_the_same_days_stand_in(device, chest, days_later, stands_in):
    device.keep(*(examined(OLD, x, **chest) for x in (5, 6, 7)), time_s=NOW_S + days_later * 86400)
    assert device.is_due_for_renewal != stands_in


def test_a_fault_in_scoring_again_leaves_the_baseline_in_use(device, usual, monkeypatch):
    device.keep(*usual)
    monkeypatch.setattr(module, "rescore", lambda *_: 1 / 0)
    assert device.content == baseline_from(usual)


def test_a_baseline_holds_its_features_from_the_moment_it_arrives(device, usual):
    device.installed.running_model = OLD
    device.keep(*usual, examined(OLD, 5))
    device.baselines.refresh()
    while device.features.drop_spare():
        pass
    assert len(device.features.stored_keys) == 3
