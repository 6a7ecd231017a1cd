"""Prints what every processor must agree on: python workload.py FLOW SOUND_WITH_IT SOUND...

It imports only what a device needs for its analysis.
"""

import hashlib
import json
import sys
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

import lungwatch
from lungwatch.analysis.front_end import MEL, Channel
from lungwatch.api.recordings import load_model_or_default, read_flow_for, read_long_enough
from lungwatch.kernels import lattice, loops
from lungwatch.kernels.layers import Layer, Shape
from lungwatch.kernels.mixtures import Mixtures
from lungwatch.kernels.spectra import LogMel, MelLayout, mfcc
from lungwatch.kernels.viterbi import Graph
from lungwatch.pipeline import examine
from lungwatch.timeseries.rolling_stats import percentile, running_mean, running_percentile

SHAPES = [
    Shape(1, 12, 4, 5, stride=2, pool_bands=2),
    Shape(5, 44, 3, 3, pool_frames=3, rectifies=False),
    Shape(20, 20, 3, gap=65, rectifies=False, adds_input=True),
]


def readings(flow, *sounds):
    """The report and the profile: all of a reading but its identifiers and times."""
    calibrated = lungwatch.enrol(sounds[0], flows=flow)._content
    # Airflow is estimated for the first two alone: emulated floats are slow.
    plain = replace(calibrated, recordings=(replace(calibrated.recordings[0], airflow=None),))
    for at, (path, beside) in enumerate([(sounds[0], flow), *((each, None) for each in sounds)]):
        recording = read_long_enough(Path(path))
        examined = examine(
            recording, load_model_or_default(None), beside and read_flow_for(recording, beside)
        )
        report = examined.against(calibrated if at < 3 else plain)
        yield msgspec.to_builtins([report, examined.profile if report.quality.usable else None])


def layer_of(shape, x):
    """Gains and biases of every size."""
    shifts = np.arange(shape.outputs) * 5 % 24
    gains, biases = x[: shape.outputs] >> 8 & 0xFFFFFF, x[-shape.outputs :] >> 1
    weights = np.resize(x.view(np.int8), shape.outputs * shape.patch).tobytes()
    return Layer(
        shape,
        weights,
        tuple((gains >> shifts // 2).tolist()),
        tuple((biases >> 23 - shifts).tolist()),
    )


def kernels():
    """On extremes that no recording holds."""
    noise = np.frombuffer(hashlib.shake_128(b"lungwatch").digest(4 * 1501), "<i4").astype(np.int32)
    for x in (
        noise,
        noise >> 29,
        noise >> 31 ^ np.int32(2**31 - 1),
        noise & 0 | np.int32(-(2**31)),
    ):
        short, channel = (x >> 16).astype(np.int16), Channel(44100)
        channel.feed(np.tile(x >> 1, 2))
        shaped = short[:1440].reshape(3, 12, 5, 8)
        mixtures = Mixtures(
            shaped[0, :5, :3], shaped[1, :5, :3] & 32767 | 1, x[:15].reshape(5, 3) >> 8
        )
        scores = mixtures.score(shaped[2].reshape(-1, 8))
        arcs = [(a, b, -a * b) for a in range(5) for b in range(5)]
        yield from (
            channel.finish().sound,
            lattice.burg(x, 25),
            lattice.prediction_errors(lattice.burg(noise, 8), x),
            lattice.log_spectra(lattice.burg_of_blocks(x, 300, 400, 48), (0, 0.1, 0.5)),
            lattice.sliding_model_error(np.append(x, x >> 20), 40, 100, 300),
            lattice.lagged_products(short[:, None].astype(np.int64), 9),
            lungwatch.timeseries.burg(x * 1.0, 2).a,
            mfcc(LogMel(MEL).feed(x), 13),
            LogMel(MelLayout(4000, 101, 7, 8, 0, 2000)).feed(x),
            scores,
            Graph(arcs, range(5), [0] * 5, [0] * 5).decode(scores).states,
            *(
                layer_of(shape, x).apply(short[:1440].reshape(72, -1, shape.inputs))
                for shape in SHAPES
            ),
            percentile(x[:1500].reshape(-1, 3), 40),
            running_percentile(x, 12, 45, 2),
            running_mean(x, 7),
        )


def digests():
    return [hashlib.sha256(each.tobytes()).hexdigest() for each in kernels()]


if __name__ == "__main__":
    found = {"readings": list(readings(*sys.argv[1:])), loops.name(): digests()}
    loops.chosen = loops.USABLE["portable"]
    print(json.dumps(found | {loops.name(): digests()}))
