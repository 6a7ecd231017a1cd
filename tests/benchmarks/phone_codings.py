"""How often the codings of telephones and dictaphones turn a finding, and how many are judged.

python -m tests.benchmarks.phone_codings DATA

It uses the shipped model, which was trained on the originals. AMR needs libopencore-amrnb0 and
libvo-amrwbenc0.
"""

import ctypes
import sys
import tempfile
from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly
from scipy.special import logit

from lungwatch.files.model_file import default_model
from lungwatch.files.sound.reader import read_recording, read_samples
from lungwatch.files.sound.samples import recording_from_samples
from lungwatch.pipeline import examine
from lungwatch_host.ml.corpus.labels import is_held_out
from lungwatch_host.ml.corpus.reading import read_corpus
from tests.sound_files import coded, saved

_EACH_KIND, _MOST_S, _PACED_S = {"abnormal": 170, "normal": 50}, 10, 30


def amr_frames(samples, count, encode):
    counts, out = np.rint(samples.clip(-1, 1) * 32767).astype(np.int16), ctypes.c_buffer(128)
    for frame in counts[: len(counts) // count * count].reshape(-1, count):
        size = encode(frame.tobytes(), out)
        yield out.raw[:size]


def amr_nb(samples, mode):
    library = ctypes.CDLL("libopencore-amrnb.so.0")
    library.Encoder_Interface_init.restype = ctypes.c_void_p
    state = ctypes.c_void_p(library.Encoder_Interface_init(0))
    encode = partial(library.Encoder_Interface_Encode, state, mode)
    return b"#!AMR\n" + b"".join(amr_frames(samples, 160, lambda *both: encode(*both, 0)))


def amr_wb(samples, mode):
    library = ctypes.CDLL("libvo-amrwbenc.so.0")
    library.E_IF_init.restype = ctypes.c_void_p
    encode = partial(library.E_IF_encode, ctypes.c_void_p(library.E_IF_init()), mode)
    frames = amr_frames(resample_poly(samples, 2, 1), 320, lambda *both: encode(*both, 0))
    return b"#!AMR-WB\n" + b"".join(frames)


CODINGS = {
    "IMA ADPCM, 8 kHz": partial(saved, container="WAV", subtype="IMA_ADPCM"),
    "WMA, 24 kbit/s": partial(coded, container="asf", codec="wmav2", kbit_s=24),
    "AAC, 12 kbit/s": partial(coded, container="3gp", codec="aac", kbit_s=12),
    "AMR-NB, 12.2 kbit/s": partial(amr_nb, mode=7),
    "AMR-NB, 4.75 kbit/s": partial(amr_nb, mode=0),
    "AMR-WB, 23.85 kbit/s": partial(amr_wb, mode=8),
    "AMR-WB, 6.6 kbit/s": partial(amr_wb, mode=0),
    "GSM": partial(saved, container="WAV", subtype="GSM610"),
    "AAC, 8 kbit/s": partial(coded, container="3gp", codec="aac", kbit_s=8),
    "Opus, 6 kbit/s": partial(coded, container="ogg", codec="libopus", kbit_s=6),
}


@dataclass(frozen=True)
class Call:
    margin: float | None  # over 0 if it is abnormal; None if it is refused
    rate_per_min: float | None


def call_on(samples, rate_hz):
    """From the samples alone, so that no doubt of a coding hides what it would have done."""
    model = default_model()
    report = examine(recording_from_samples(samples, rate_hz), model).report
    if not report.quality.usable:
        return Call(None, None)
    threshold = model.calibrations.recording.threshold
    margin = logit(np.clip(report.abnormal, 1e-6, 1 - 1e-6)) - logit(threshold)
    return Call(np.copysign(margin, -1 if report.finding == "normal" else 1), report.rate_per_min)


def at_8_khz(path, most_s):
    samples, rate_hz = read_samples(path)
    return resample_poly(samples[: most_s * rate_hz, 0], 8000, rate_hz).clip(-1, 1)


def originals(data):
    """Each one's group, samples and call."""
    recordings = []
    for name in ("sprsound", "icbhi", "kauh"):
        recordings += read_corpus(data / name).recordings
    left = {group: dict(_EACH_KIND) for group in ("tuning", "held out")}
    for index in np.random.default_rng(0).permutation(len(recordings)):
        each = recordings[index]
        group = "held out" if is_held_out(each.person) else "tuning"
        kind = "normal" if each.finding == "normal" else "abnormal"
        if each.finding and left[group][kind]:
            samples = at_8_khz(each.path, _MOST_S)
            if (call := call_on(samples, 8000)).margin is not None:
                left[group][kind] -= 1
                yield group, samples, call
    for each in read_corpus(data / "rrujo").recordings[::6]:
        samples = at_8_khz(each.path, _PACED_S)
        yield "paced", samples, call_on(samples, 8000)


def as_a_file(call, path):
    """What is left of the call once the file's coding is known."""
    recording = read_recording(path)
    doubt = recording.coding_doubt
    is_refused = call.margin is None or recording.loss or (doubt and doubt.covers(call.margin))
    return Call(None, None) if is_refused else call


def cells(triples):
    """Each has the calls on an original, on its copy's samples, and on its copy as a file."""
    abnormal = [(b.margin, c.margin) for a, b, c in triples if (a.margin or 0) > 0]
    normal = [(b.margin, c.margin) for a, b, c in triples if (a.margin or 0) < 0]
    for pairs, index, sign in ((abnormal, 0, 1), (abnormal, 1, 1), (normal, 1, -1)):
        judged = [each[index] for each in pairs if each[index] is not None]
        yield f"{sum(sign * each < 0 for each in judged)} of {len(judged)}"
    rates = [(a.rate_per_min, c.rate_per_min) for a, _, c in triples]
    errors = [round(abs(a - c), 1) for a, c in rates if a and c]
    yield f"{sum(each <= 1 for each in errors)} of {len(errors)}"


def show(results):
    for group, by_coding in results.items():
        calls = [a.margin or 0 for a, _, _ in next(iter(by_coding.values()))]
        print(f"{group}: {sum(x > 0 for x in calls)} abnormal, {sum(x < 0 for x in calls)} normal")
        print("| Saved as | Turned normal as WAV | Turned normal | Turned abnormal | Rate kept |")
        for title, triples in by_coding.items():
            print(f"| {title} | {' | '.join(cells(triples))} |")


def main(path):
    results = defaultdict(lambda: defaultdict(list))
    for group, samples, original in originals(Path(sys.argv[1])):
        for title, code in CODINGS.items():
            path.write_bytes(code(samples))
            call = call_on(*read_samples(path))
            results[group][title].append((original, call, as_a_file(call, path)))
    show(results)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder, "copy"))
