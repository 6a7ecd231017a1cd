"""Time and memory against length, and a folder on all cores.

python -m tests.benchmarks.long_sound DATA
"""

import json
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soundfile

import lungwatch
from lungwatch_host.simulation.files import write_sound
from lungwatch_host.synthetic_chest import Chest, simulate
from tests.processes import LUNGWATCH, run, succeed

_MEASURING = """
import json, re, sys, time, lungwatch
lungwatch.analyze(sys.argv[1], baseline=sys.argv[3])
started_s = time.process_time()
report = lungwatch.analyze(sys.argv[2], baseline=sys.argv[3])
taken_s = time.process_time() - started_s
json.dumps(report.to_dict())
peak_kb = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(json.dumps([taken_s, int(peak_kb) * 1024 / 1e6, len(report.phases)]))
"""


def thirty_seconds(folder, data):
    """Normal, wheezy and crackling sound: the first long SPRSound recording of each, twice."""
    if not data:
        chests = (Chest(), Chest(wheeze=0.5), Chest(crackles=0.7))
        return [write_sound(folder / f"{n}.wav", simulate(x, 30, n)) for n, x in enumerate(chests)]
    paths = []
    for label in ("Normal", "CAS", "DAS"):
        labelled = (
            x for x in sorted(data.glob("sprsound/*.json")) if f'"{label}"' in x.read_text()[:60]
        )
        sounds = (each.with_suffix(".flac") for each in labelled)
        found = next(
            x for x in sounds if soundfile.info(x).duration > 15 and lungwatch.analyze(x).finding
        )
        paths.append(folder / f"{label}.wav")
        soundfile.write(paths[-1], np.resize(soundfile.read(found)[0], 30 * 8000), 8000)
    return paths


def main(data, folder):
    paths, baseline = thirty_seconds(folder, data), folder / "baseline.json"
    lungwatch.enrol(paths[0]).save(baseline)
    pieces = [soundfile.read(each, dtype="int16")[0] for each in paths]
    for minutes in (4.8, 48, 480):
        with soundfile.SoundFile(long := folder / "long.wav", "w", 8000, 1) as file:
            for at in range(round(2 * minutes)):
                file.write(pieces[at // 3 % 3])
        command = (sys.executable, "-c", _MEASURING, paths[0], long, baseline)
        least = min(json.loads(succeed(*command)) for _ in range(3 if minutes < 480 else 1))
        print(
            "{} minutes: {:.2f} s, {:.0f} MB, {} phases".format(minutes, *least),
            flush=True,
        )
    for options in (["--jobs", "1"], []):
        started_s = time.perf_counter()
        lines = run(LUNGWATCH, "analyze", data / "sprsound", "--json", *options).stdout.count("\n")
        print(f"A folder of {lines} files, {options}: {time.perf_counter() - started_s:.1f} s")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]), Path(scratch))
