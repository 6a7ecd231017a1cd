"""Models. One that decodes is run, so that its shapes reach the kernels."""

import base64
import json
from contextlib import suppress

from lungwatch.files.model_file import decode_model, default_model, encode_model
from lungwatch.pipeline import examine
from lungwatch_host.synthetic_chest import Chest, as_recording, simulate
from tests.fuzz.mutation import mutated_json
from tests.fuzz.targets import Target

_SIZES = [1, 1, 2, 2, 3, 4, 5, 7, 8, 12, 16, 32, 33, 64, 255, 256]
_FIELDS = ["inputs", "outputs", "window_frames", "window_bands", "gap", "pool_bands"]
_MOST_WEIGHTS = 50_000


def _reshape(network, random):
    layers = network[random.choice([name for name in network if network[name]])]
    at = random.randrange(len(layers))
    shape = layers[at]["shape"]
    match random.randrange(5):
        case 0:
            shape["stride"], shape["pool_frames"] = shape["pool_frames"], shape["stride"]
        case 1:
            layers.insert(at, {"shape": shape | {"stride": 1, "pool_frames": 1, "pool_bands": 1}})
        case _:
            for field in random.sample(_FIELDS, random.randint(1, 2)):
                shape[field] = random.choice(_SIZES)
            shape["outputs"] += -shape["outputs"] % 4


def _refit(layers, values, random):
    """Makes each layer fit the one before it. Returns how many values leave the last."""
    if not layers:
        return 0
    channels = layers[0]["shape"]["inputs"]
    while values % channels:
        channels -= 1
    bands = values // channels
    for layer in layers:
        shape = layer["shape"]
        shape |= {"inputs": channels, "pool_bands": min(shape["pool_bands"], bands)}
        shrinks = shape["pool_bands"] * shape["pool_frames"] * shape["stride"] > 1
        shape["adds_input"] &= channels == shape["outputs"] and not shrinks
        bands, channels = bands // shape["pool_bands"], shape["outputs"]
        count = channels * shape["inputs"] * shape["window_frames"] * shape["window_bands"]
        if len(base64.b64decode(layer.get("weights", ""))) != count <= _MOST_WEIGHTS:
            weights = random.choice([random.randbytes(count), b"\x80" * count, b"\x7f" * count])
            layer["weights"] = base64.b64encode(weights).decode()
        if len(layer.get("gains", ())) != channels:
            layer["gains"] = [random.choice([0, 1 << 14, 1 << 30])] * channels
            layer["biases"] = [random.choice([0, 1 << 30, -(1 << 30)])] * channels
    return bands * channels


def _mutate(data, random):
    if random.random() < 0.6:
        with suppress(ValueError, LookupError, TypeError, AttributeError, ArithmeticError):
            decode_model(data)
            stored = json.loads(data)
            network = stored["networks"][random.choice(["breaths", "sounds"])]
            _reshape(network, random)
            tones = 64 if network["tones"][0]["shape"]["inputs"] == 2 else 32
            width = _refit(network["tones"], tones, random) + _refit(network["bursts"], 6, random)
            last = network["trunk"][-1]["shape"]
            last["pool_bands"] *= _refit(network["trunk"], width, random) // last["outputs"]
            return json.dumps(stored, separators=(",", ":")).encode()
    return mutated_json(data, random)


def model(_):
    # The first is one step long. The last is long enough to be judged.
    sound = simulate(Chest(rate_per_min=30, wheeze=0.5), 6).sound
    recordings = [as_recording(sound[:count]) for count in (100, len(sound) // 6, len(sound))]

    def run(data):
        decoded = decode_model(data)
        for each in recordings:
            examine(each, decoded).classify_spans([(0, 1)])

    return Target([encode_model(default_model())], run, _mutate)
