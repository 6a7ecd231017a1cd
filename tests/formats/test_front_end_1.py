"""Stored baselines and models mean what they did only while these bits stay the same."""

import hashlib

import numpy as np

from lungwatch import _front_end
from lungwatch._sounds.features import frame_features
from lungwatch._stretches import stretches_of


def digest(array):
    return hashlib.sha256(array.astype("<i4").tobytes()).hexdigest()[:16]


def test_the_bits_of_front_end_1_and_of_model_format_1():
    noise = np.frombuffer(hashlib.shake_128(b"").digest(2 * 44_100), "<i2")
    channel = _front_end.Channel(44_100)
    channel.feed(noise.astype(np.int32) << 10)
    sound = channel.finish().sound
    log_mel = _front_end.log_mel_frames(sound)
    assert (_front_end.VERSION, digest(sound), digest(log_mel)) == (
        1,
        "e918fdbaa1b8196b",
        "d817b65a719d16ce",
    )
    assert digest(frame_features(sound, log_mel, stretches_of(sound))) == "658f4010c0a04b74"
