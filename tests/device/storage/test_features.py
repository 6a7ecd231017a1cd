"""Which features are kept, and for how long."""

import os
from collections import Counter
from dataclasses import replace

import pytest

from lungwatch.baseline.placement import Placement
from lungwatch.baseline.rescoring import KeptFeatures, StoredFeatures, recording_key
from lungwatch.files.model_file import default_model
from lungwatch.pipeline import examine
from lungwatch_device.storage import features
from lungwatch_device.storage.features import FeatureFolder
from lungwatch_device.storage.outbox import DiskOutbox
from lungwatch_host.synthetic_chest import Chest, as_recording, simulate
from tests.samples import NOW_S, moment, reading

pytestmark = pytest.mark.device

DAY_S = 86400


@pytest.fixture(scope="module")
def profile():
    return examine(as_recording(simulate(Chest(), 10).sound), default_model()).profile


@pytest.fixture
def add(profile, monkeypatch):
    """Adds the features of another recording, and returns its key."""
    monkeypatch.setattr(os, "fsync", lambda _: None)
    numbers = iter(range(1 << 20))

    def added(folder, after_s=0, steps=1, site=None):
        own = replace(profile, odds=replace(profile.odds, model_version=str(next(numbers))))
        chunk = StoredFeatures(os.urandom(64 * steps), os.urandom(60 * steps), bytes(32))
        taken = moment(unix_time_s=NOW_S + after_s)
        folder.add(
            reading(taken=taken, profile=own, placement=Placement(site)),
            KeptFeatures((chunk,), own.odds, True),
        )
        return recording_key(own)

    return added


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(features, "_MOST_SPARE_FILES", 40)
    return FeatureFolder(tmp_path, "assignment")


def test_a_flood_of_readings_is_thinned_and_leaves_some_of_every_day(folder, add):
    rare = [add(folder, day * DAY_S, site="front") for day in range(-5, 0)]
    days = {add(folder, hour * 3600): hour // 24 for hour in range(14 * 24)}
    assert len(folder.stored_keys) == 40
    assert folder.stored_keys >= {*rare, list(days)[-1]}
    counts = Counter(days[key] for key in folder.stored_keys if key in days)
    assert len(counts) == 14
    assert max(counts.values()) <= 5


def test_long_recordings_are_bounded_by_their_size(tmp_path, folder, add, monkeypatch):
    monkeypatch.setattr(features, "_MOST_SPARE_BYTES", 500_000)
    for hour in range(12):
        add(folder, hour * 3600, steps=750)
    assert 400_000 < sum(path.stat().st_size for path in tmp_path.rglob("*.features")) < 620_000


@pytest.mark.parametrize("after_s", [-NOW_S - 1e6, -NOW_S, 1e13])
def test_any_clock_will_do(folder, add, after_s):
    assert folder.read(add(folder, after_s)).is_whole


def test_a_baselines_features_outlast_it_until_later_ones_displace_them(
    tmp_path, folder, add, monkeypatch
):
    def flood():
        restarted = FeatureFolder(tmp_path, "assignment")
        for second in range(45):
            add(restarted, second)
        while restarted.drop_spare():
            pass
        return restarted.stored_keys

    monkeypatch.setattr(features, "_MOST_HELD_FOR_ROLLBACK", 4)
    first, second, third, fourth = ([add(folder), add(folder)] for _ in range(4))
    for keys in (first, second, third, fourth, fourth):
        folder.hold(keys)
    assert flood() == {*first, *second, *third, *fourth} - {*first}
    while folder.drop_any():
        pass
    assert folder.stored_keys == set()


def test_no_damage_passes_for_features(tmp_path, folder, add):
    key = add(folder, steps=4)
    (path,), kept = tmp_path.rglob("*.features"), folder.read(key)
    whole = path.read_bytes()
    for at in range(0, len(whole), 3):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            assert folder.read(key) in (None, kept)
    path.write_bytes(whole[:-1])
    assert folder.read(key) is None


def test_a_folder_that_cannot_be_written_raises_nothing(tmp_path, add):
    (tmp_path / "features").write_text("in the way")
    folder = FeatureFolder(tmp_path, "assignment")
    folder.delete_others()
    folder.hold([key := add(folder)])
    assert (folder.read(key), folder.read_rescorings(), folder.drop_any()) == (None, (), False)


@pytest.mark.parametrize("is_restarted", [False, True])
def test_a_handover_deletes_them_all(tmp_path, add, is_restarted):
    outbox = DiskOutbox(tmp_path, "first")
    outbox.features.hold([add(outbox.features)])
    (tmp_path / "features/first/.half.part").write_text("left by a power cut")
    if is_restarted:
        outbox.close()
        outbox = DiskOutbox(tmp_path, "second")
    else:
        outbox.set_assignment("second")
    outbox.close()
    assert list((tmp_path / "features").iterdir()) == []
