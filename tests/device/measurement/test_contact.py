"""The stop when the stethoscope is on nobody."""

import pytest

from lungwatch_device.measurement.contact import has_no_contact
from lungwatch_host.synthetic_chest import RATE_HZ, Chest, as_recording, simulate
from tests.benchmarks.contact import stopped_chests
from tests.device.patient import breathing, hiss

pytestmark = pytest.mark.device


@pytest.mark.parametrize("level", [1e-7, 1e-3])
def test_no_contact_stops_the_recording_and_counts_as_a_failure(at_home, level):
    home = at_home()
    home.stethoscope.sound = hiss(level)
    for step in ("retake", "retake", "gave up"):
        home.press()
        home.wait_for(step)
    assert [(x.report.duration_s, x.report.quality.usable) for x in home.readings] == [
        (6, False)
    ] * 3
    assert "several attempts" in home.panel.help[-1][0]


def test_the_level_follows_the_sound_as_it_arrives(at_home):
    home, levels_db = at_home(), []
    home.stethoscope.sound = breathing()
    home.stethoscope.sound[6 * RATE_HZ :] /= 100
    home.press()
    home.wait_for("listening")
    for _ in range(44):
        home.wait(0.25)
        levels_db.append(home.prompter.level_db)
    assert max(levels_db[:20]) - max(levels_db[-16:]) == pytest.approx(40, abs=4)


@pytest.mark.parametrize("chest", [Chest(rate_per_min=6), Chest(wheeze=1), Chest(rate_per_min=70)])
def test_a_faint_chest_is_heard_to_the_end(chest):
    assert not has_no_contact(as_recording(simulate(chest, 6).sound / 100))


def test_so_is_a_silent_chest_whose_heart_beats():
    with_heart, without = (simulate(Chest(heart_rate_per_min=x), 6).sound for x in (130, 0))
    scale = with_heart @ without / (without @ without)
    heart = with_heart - scale * without
    assert not has_no_contact(as_recording(heart / 10 + hiss(1e-3)[: len(heart)]))


@pytest.mark.corpus
def test_no_real_chest_is_stopped(corpus):
    paths = sorted([*corpus.glob("sprsound/*.flac"), *corpus.glob("../field_data/copd/*.flac")])
    assert len(paths) > 2000
    assert stopped_chests(paths[::8])[1] == []
