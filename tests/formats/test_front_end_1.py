"""Stored baselines and models mean what they did only while these bits stay the same."""

import hashlib
from pathlib import Path

import numpy as np

from lungwatch.analysis import front_end
from lungwatch.analysis.inference import run_networks
from lungwatch.analysis.networks import pooling
from lungwatch.files.model_file import load_model


def digest(array):
    return hashlib.sha256(array.astype("<i4").tobytes()).hexdigest()[:16]


def noise():
    samples = np.frombuffer(hashlib.shake_128(b"").digest(2 * 44_100), "<i2")
    channel = front_end.Channel(44_100)
    channel.feed(samples.astype(np.int32) << 10)
    return channel.finish().sound


def test_the_bits_of_front_end_1():
    assert (front_end.VERSION, digest(noise()), digest(front_end.log_mel_frames(noise()))) == (
        1,
        "e918fdbaa1b8196b",
        "d817b65a719d16ce",
    )


def test_the_bits_of_model_format_2():
    model = load_model(Path(__file__).parent / "v2/model.json")
    outputs = run_networks(noise(), model.networks)
    recording_scores = pooling.of_recording(outputs.sound_log_odds)
    pooled = [
        recording_scores,
        pooling.of_span(outputs.sound_log_odds, recording_scores),
        pooling.of_quality(outputs.sound_log_odds, outputs.breath_log_odds, 1),
    ]
    arrays = (outputs.breath_log_odds, outputs.sound_log_odds, np.concatenate(pooled))
    assert [model.version, *map(digest, arrays)] == [
        "net-eb60bcdef2",
        "9e77bbf4729a8e08",
        "04b248d57efdf79c",
        "d3f0672711b21503",
    ]
