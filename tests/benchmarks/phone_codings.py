"""How often the codings of telephones and dictaphones turn a finding, and which are refused.

python -m tests.benchmarks.phone_codings DATA

It uses the shipped model, which was trained on the originals. AMR needs libopencore-amrnb0.
"""

import ctypes
import sys
import tempfile
from collections import Counter, defaultdict
from functools import partial
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from lungwatch.files.model_file import default_model
from lungwatch.files.sound.reader import read_samples
from lungwatch.files.sound.samples import recording_from_samples
from lungwatch.pipeline import examine
from lungwatch_host.ml.corpus.labels import is_held_out
from lungwatch_host.ml.corpus.reading import read_corpus
from tests.sound_files import coded, saved

_AMR_FRAME, _EACH_KIND, _MOST_S = 160, {"abnormal": 120, "normal": 40}, 10


def amr(samples, mode):
    library = ctypes.CDLL("libopencore-amrnb.so.0")
    library.Encoder_Interface_init.restype = ctypes.c_void_p
    state, out = ctypes.c_void_p(library.Encoder_Interface_init(0)), ctypes.create_string_buffer(64)
    counts, data = np.rint(samples * 32767).astype(np.int16), b"#!AMR\n"
    for frame in counts[: len(counts) // _AMR_FRAME * _AMR_FRAME].reshape(-1, _AMR_FRAME):
        size = library.Encoder_Interface_Encode(state, mode, frame.tobytes(), out, 0)
        data += out.raw[:size]
    library.Encoder_Interface_exit(state)
    return data


CODINGS = {
    "IMA ADPCM, 8 kHz": partial(saved, container="WAV", subtype="IMA_ADPCM"),
    "WMA, 24 kbit/s": partial(coded, container="asf", codec="wmav2", kbit_s=24),
    "AAC, 12 kbit/s": partial(coded, container="3gp", codec="aac", kbit_s=12),
    "AAC, 8 kbit/s": partial(coded, container="3gp", codec="aac", kbit_s=8),
    "AMR-NB, 12.2 kbit/s": partial(amr, mode=7),
    "AMR-NB, 7.95 kbit/s": partial(amr, mode=5),
    "GSM": partial(saved, container="WAV", subtype="GSM610"),
    "Opus, 6 kbit/s": partial(coded, container="ogg", codec="libopus", kbit_s=6),
}


def kind_of(samples, rate_hz):
    """From the samples alone, so that no refusal of a coding hides what it would have done."""
    finding = examine(recording_from_samples(samples, rate_hz), default_model()).report.finding
    return finding and ("normal" if finding == "normal" else "abnormal")


def main(path):
    recordings = []
    for name in ("sprsound", "icbhi", "kauh"):
        recordings += read_corpus(Path(sys.argv[1], name)).recordings
    chosen = [each for each in recordings if each.finding and is_held_out(each.person)]
    taken, turned = Counter(), defaultdict(Counter)
    for index in np.random.default_rng(0).permutation(len(chosen)):
        labelled = "normal" if chosen[index].finding == "normal" else "abnormal"
        if taken[labelled] == _EACH_KIND[labelled]:
            continue
        samples, rate_hz = read_samples(chosen[index].path)
        samples = resample_poly(samples[: _MOST_S * rate_hz, 0], 8000, rate_hz).clip(-1, 1)
        if kind_of(samples, 8000) == labelled:
            taken[labelled] += 1
            for title, code in CODINGS.items():
                path.write_bytes(code(samples))
                turned[title][labelled, kind_of(*read_samples(path))] += 1
    print(dict(taken))
    print("| Saved as | Abnormal turned normal | Normal turned abnormal |\n|---|---|---|")
    for title, counts in turned.items():
        cells = [
            f"{counts[a, b]} of {counts[a, a] + counts[a, b]}"
            for a, b in (("abnormal", "normal"), ("normal", "abnormal"))
        ]
        print(f"| {title} | {' | '.join(cells)} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder, "copy"))
