import numpy as np
import pytest

from lungwatch.analysis.channel_choice import choose_channel
from lungwatch.files.sound.samples import recording_from_samples
from lungwatch_host.synthetic_chest import Chest, simulate
from tests.other_channels import OTHER_CHANNELS

CHEST = simulate(Chest(wheeze=0.5), 12).sound / 8
ALONE = recording_from_samples(CHEST, 8000)


def other(name, count=CHEST.size):
    return OTHER_CHANNELS[name](count, 8000, np.random.default_rng(0))


@pytest.mark.parametrize("name", OTHER_CHANNELS)
@pytest.mark.parametrize("at", [0, 1])
def test_the_breathing_is_chosen_over_a_louder_channel(name, at):
    recording = recording_from_samples(np.roll([CHEST, other(name)], at, axis=0), 8000)
    assert np.array_equal(recording.sound, ALONE.sound)
    assert recording.notes == (f"channel {at + 1} of 2 was used: it holds the clearest breathing",)


@pytest.mark.parametrize("name", ["hum", "noise", "speech"])
def test_a_clean_chest_is_chosen_over_the_same_with_more(name):
    channels = [CHEST + other(name) / 9, CHEST]
    assert np.array_equal(recording_from_samples(channels, 8000).sound, ALONE.sound)


def test_of_two_chests_the_stronger_is_used():
    channels = [simulate(Chest(wheeze=0.5), 12, seed=1).sound / 40, CHEST]
    recording = recording_from_samples(channels, 8000)
    assert recording.notes == (
        "channel 2 of 2 was used: 2 hold breathing, and it is the strongest",
    )


@pytest.mark.parametrize("gains", [[1], [1, 1], [0, 1], [-0.1, 1, 0]])
def test_copies_and_silence_are_no_choice_and_need_no_model(gains):
    choice = choose_channel([recording_from_samples(g * CHEST, 8000) for g in gains], None)
    assert (choice.index, choice.reason) == (gains.index(1), None)


def test_a_long_recording_that_starts_off_the_chest():
    chest = np.concatenate([other("noise", 8000 * 70) / 999, np.tile(CHEST, 3)])
    recording = recording_from_samples([other("hum", len(chest)), chest], 8000)
    assert "channel 2 of 2" in recording.notes[0]


def test_a_flow_in_large_units_does_not_round_the_sound_away():
    recording = recording_from_samples([1e5 * other("flow"), CHEST], 8000)
    assert np.array_equal(recording.sound, ALONE.sound)


@pytest.mark.parametrize("count", [2, 900, 8000, 20_000])
def test_very_short_channels(count):
    recording = recording_from_samples(np.c_[other("noise")[:count], CHEST[:count]], 8000)
    assert len(recording.sound) == count // 2
