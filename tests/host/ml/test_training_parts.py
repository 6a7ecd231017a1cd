"""The parts of training: rounding a network, varying the sound, and turning labels into targets."""

from itertools import pairwise

import numpy as np
import pytest
import torch
from scipy import signal

from lungwatch.analysis.features import STEPS_PER_S, features_of, with_background
from lungwatch.analysis.front_end import RATE_HZ
from lungwatch.analysis.networks.outputs import BreathState, SoundOutput
from lungwatch.analysis.sounds.pitch import pitch_hz
from lungwatch.files.model_file import default_model
from lungwatch.files.sound.reader import read_recording
from lungwatch_host.ml.corpus.labels import Event, Labelled
from lungwatch_host.ml.lossy_copies import Coding, lossy_copy
from lungwatch_host.ml.training.augment import augmented
from lungwatch_host.ml.training.breath_task import BREATH_TASK
from lungwatch_host.ml.training.disturbances import Disturbances
from lungwatch_host.ml.training.examples import Example
from lungwatch_host.ml.training.fit_calibration import scores_of
from lungwatch_host.ml.training.float_network import FloatNetwork
from lungwatch_host.ml.training.interference_targets import added_sound
from lungwatch_host.ml.training.interference_task import INTERFERENCE_TASK
from lungwatch_host.ml.training.phase_targets import phase_targets
from lungwatch_host.ml.training.sound_targets import targets_of
from lungwatch_host.ml.training.sound_task import SOUND_TASK
from lungwatch_host.ml.training.sources import source_of
from lungwatch_host.ml.training.synthetic_events import with_synthetic_events
from lungwatch_host.synthetic_chest import Chest, simulate


@pytest.fixture(scope="module")
def sound(well):
    return read_recording(well).sound


@pytest.mark.parametrize("plan", [SOUND_TASK.plan, BREATH_TASK.plan, INTERFERENCE_TASK.plan])
def test_the_integer_network_follows_the_one_that_was_trained(plan, sound):
    torch.manual_seed(0)
    network, features = FloatNetwork(plan), features_of(sound[: 4 * RATE_HZ])
    tones = with_background(features.tones, features.background_spectrum)
    inputs = [[torch.from_numpy(levels)[None].float()] for levels in (tones, features.bursts)]
    with torch.no_grad():
        for _ in range(40):
            network(*inputs)
        expected = network.eval()(*inputs)[0][0].numpy()
    errors = network.quantised().run(features) / 256 - expected
    assert np.sqrt(np.mean(errors**2)) < 0.05 * expected.std()


@pytest.mark.parametrize("seed", range(5))
def test_speed_moves_length_and_pitch_together(seed):
    tone = 1e6 * np.sin(2 * np.pi * 400 * np.arange(5 * RATE_HZ) / RATE_HZ)
    faster = augmented(tone, np.random.default_rng(seed), 1.2)
    assert len(faster) == pytest.approx(len(tone) / 1.2, rel=0.03)
    assert pitch_hz(faster) == pytest.approx(400 * len(tone) / len(faster), rel=0.03)


@pytest.mark.parametrize("seed", range(6))
def test_synthetic_events_lie_where_their_labels_say(sound, seed):
    breaths = [Event(start_s, start_s + 2) for start_s in range(0, 18, 3)]
    changed, events = with_synthetic_events(
        sound.astype(float), breaths, np.random.default_rng(seed)
    )
    added = (changed - sound) ** 2
    inside = sum(added[round(e.start_s * RATE_HZ) : round(e.end_s * RATE_HZ)].sum() for e in events)
    assert inside > 0.98 * added.sum() > 0


@pytest.mark.parametrize(("has_poor", "share"), [(False, 0.3), (True, 0.7)])
def test_disturbances_only_add_and_leave_some_crops_clean(sound, has_poor, share):
    features = features_of(sound)
    disturbances = Disturbances([features] if has_poor else [], 3, 100, np.random.default_rng(0))
    clean = [
        levels[: len(levels) // 5].astype(np.float32)
        for levels in (features.tones, features.bursts)
    ]
    disturbed = []
    for _ in range(200):
        crops = [each.copy() for each in clean]
        disturbances.add_to(*crops)
        added = [crop - each for crop, each in zip(crops, clean, strict=True)]
        assert min(each.min() for each in added) > -0.01
        disturbed.append(added[1].max() > 1)
    assert np.mean(disturbed) == pytest.approx(share, abs=0.1)


def test_inspiration_is_found_within_a_marked_cycle(sound):
    spans = simulate(Chest()).spans
    starts_s = [span.start_s for span in spans[::2]]
    cycles = [Event(*pair, is_cycle=True) for pair in pairwise(starts_s)]
    allowed = phase_targets(features_of(sound), cycles)
    for span in spans[: 2 * len(cycles)]:
        middle = allowed[round((span.start_s + span.end_s) / 2 * STEPS_PER_S)]
        assert middle[BreathState.INSPIRATION] == (span.phase == "inspiration")
        assert not middle.all()


def test_only_what_the_labels_say_is_taught(sound):
    events = (Event(1, 2, "wheeze"), Event(4, 7, "wheeze", is_cycle=True, is_graded=False))
    steps, bags = targets_of(Example(features_of(sound), events, "continuous"), 0, 250)
    wheeze = steps[:, SoundOutput.CONTINUOUS]
    assert wheeze[37] == 1
    # Labellers leave many wheezes unmarked, and a cycle does not say where in it one lies.
    assert np.isnan(wheeze[[10, 75, 140]]).all()
    assert (steps[:, SoundOutput.DISCONTINUOUS] == 0).all()
    graded, cycle = bags[-2:]
    assert (cycle.steps, cycle.targets[SoundOutput.CONTINUOUS]) == (slice(100, 175), 1)
    assert graded.targets[SoundOutput.RHONCHI] == 0
    assert np.isnan(cycle.targets[SoundOutput.RHONCHI])


def test_a_wheeze_that_another_sound_hides_is_not_asked_for(sound):
    chest = sound.astype(float)
    loud = np.zeros(len(chest))
    loud[RATE_HZ : 2 * RATE_HZ] = 10 * chest.std() * np.sin(np.arange(RATE_HZ))
    added = added_sound("music", loud, chest)
    assert np.flatnonzero(added.over_chest_db > 0)[[0, -1]] == pytest.approx([25, 49], abs=1)
    events = (Event(1, 2, "wheeze"), Event(4, 5, "wheeze"))
    steps, bags = targets_of(Example(features_of(sound), events, added=added), 0, 250)
    assert np.isnan(steps[37, SoundOutput.CONTINUOUS])
    assert [bag.steps for bag in bags if bag.targets[SoundOutput.CONTINUOUS] == 1] == [
        slice(100, 125)
    ]


@pytest.mark.parametrize(
    "coding",
    [
        Coding("mp3", 8000),
        Coding("mp3", 16_000, 32),
        Coding("aac", 16_000, 24),
        Coding("opus", 8000, 12),
        Coding("vorbis", 22_050),
        Coding("8 bits", 4000, peak=0.9),
    ],
    ids=str,
)
def test_a_lossy_copy_differs_from_its_original_and_keeps_its_timing(coding):
    original = simulate(Chest(crackles=0.5), 5).sound
    copy = signal.resample(lossy_copy(original, 8000, coding)[0], len(original))
    lag = signal.correlate(copy, original).argmax() - (len(original) - 1)
    assert abs(lag) <= 16  # a twentieth of a step
    assert 0.5 < np.corrcoef(np.roll(copy, -lag), original)[0, 1] < 1 - 1e-7


@pytest.mark.parametrize("events", [(), (Event(1, 2, phase="inspiration"),)])
def test_abnormal_of_no_named_kind_teaches_neither_kind(sound, events):
    steps, (_, bag) = targets_of(Example(features_of(sound), events, "abnormal"), 0, 100)
    assert np.isnan(steps).all()
    assert np.flatnonzero(~np.isnan(bag.targets)).tolist() == [SoundOutput.ANY]
    assert bag.targets[SoundOutput.ANY] == 1


def test_abnormal_of_no_named_kind_calibrates_as_the_kind_that_is_heard(wheezy):
    source = source_of(Labelled(wheezy, "spreadsheet", "spreadsheet/1", "abnormal"))
    assert [row.label for row in scores_of(source, default_model().networks).recording] == [1]
