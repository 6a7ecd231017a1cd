"""How often a recording keeps its finding and rate, in each way of saving it.

python -m tests.benchmarks.saved_as DATA
"""

import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

from lungwatch import analyze
from lungwatch_host.ml.corpus.labels import is_held_out
from lungwatch_host.ml.corpus.reading import read_corpus


@dataclass(frozen=True)
class Way:
    title: str
    container: str
    coding: str
    rate_hz: int | None = None  # else the recording's own
    gain: float | None = 1  # else as loud as fits
    is_rounded: bool = False  # to 8 bits: libsndfile itself rounds down

    def save(self, path, sound, rate_hz):
        sound = signal.resample_poly(sound, self.rate_hz or rate_hz, rate_hz)
        sound = np.clip(sound * (self.gain or 0.99 / np.abs(sound).max()), -1, 1)
        if self.is_rounded:
            sound = np.rint(sound * 128) / 128
        soundfile.write(path, sound, self.rate_hz or rate_hz, self.coding, format=self.container)


WAYS = (
    Way("WAV, 192 kHz, float", "WAV", "FLOAT", 192_000),
    Way("WAV, 2 kHz, 16 bits", "WAV", "PCM_16", 2000),
    Way("MP3, 8 kHz", "MP3", "MPEG_LAYER_III", 8000),
    Way("MP3, 44.1 kHz", "MP3", "MPEG_LAYER_III", 44_100),
    Way("MP3, 8 kHz, 20 dB quieter", "MP3", "MPEG_LAYER_III", 8000, gain=0.1),
    Way("Vorbis, own rate", "OGG", "VORBIS"),
    Way("Vorbis, 44.1 kHz", "OGG", "VORBIS", 44_100),
    Way("Opus, 8 kHz", "OGG", "OPUS", 8000),
    Way("8 bits, own level", "WAV", "PCM_U8"),
    Way("8 bits, peak at full scale", "WAV", "PCM_U8", gain=None),
    Way("The same, rounded to nearest", "WAV", "PCM_U8", gain=None, is_rounded=True),
)


def row(title, pairs):
    """`pairs` are the reports of each usable original and its copy."""
    judged = [(a, b) for a, b in pairs if b.quality.usable]
    rates = [(a.rate_per_min, b.rate_per_min or 0) for a, b in judged if a.rate_per_min]
    abnormal = [b.finding for a, b in judged if a.finding != "normal"]
    normal = [b.finding for a, b in judged if a.finding == "normal"]
    cells = (
        f"{100 * sum(a.finding == b.finding for a, b in judged) / len(pairs):.0f}",
        f"{100 - 100 * len(judged) / len(pairs):.0f}",
        f"{abnormal.count('normal')} of {len(abnormal)}",
        f"{len(normal) - normal.count('normal')} of {len(normal)}",
        f"{100 * sum(round(abs(a - b), 1) <= 1 for a, b in rates) / max(len(rates), 1):.0f}",
    )
    return f"| {title} | {' | '.join(cells)} |"


def main():
    sets = ("sprsound", "icbhi", "kauh")
    recordings = read_corpus(Path(sys.argv[1])).recordings
    chosen = [r for r in recordings if r.dataset in sets and r.finding and is_held_out(r.person)]
    reports = [(each, analyze(each.path)) for each in chosen[::2]]
    originals = [(each, report) for each, report in reports if report.quality.usable]
    print(f"{len(originals)} recordings of {len({each.person for each, _ in originals})} people")
    print(
        "| Saved as | Same finding, % | Unusable, % | Turned normal | Turned abnormal "
        "| Rate within 1 a minute, % |\n|---|---|---|---|---|---|"
    )
    with tempfile.TemporaryDirectory() as folder:
        for way in WAYS:
            pairs = []
            for each, report in originals:
                way.save(path := Path(folder, "copy"), *soundfile.read(each.path))
                pairs.append((report, analyze(path)))
            print(row(way.title, pairs), flush=True)


if __name__ == "__main__":
    main()
