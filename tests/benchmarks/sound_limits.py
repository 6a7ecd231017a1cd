"""The time and memory that small files take, which unpack to far more than the limits allow.

python -m tests.benchmarks.sound_limits

Each is read in a process of its own, under a cap of 1 GB of address space and 60 s.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.sound_files import coded, packed_silence, saved, with_flac_total, with_vast_index

READER = """
import pathlib, re, resource, sys, time
resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
from lungwatch import InputError
from lungwatch.files.sound.reader import read_recording
try:
    result = f"read {read_recording(pathlib.Path(sys.argv[1])).duration_s:.0f} s"
except InputError as error:
    result = str(error).partition(": ")[2]
peak_kb = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(f"{time.process_time():.1f} | {peak_kb >> 10} | {result}")
"""
SECOND = np.random.default_rng(0).normal(0, 0.1, 8000)


def with_a_gap_of_a_day(packets):
    for each in packets[25:]:
        each.pts = each.dts = each.pts + round(86_400 / each.time_base)
    return packets


FILES = {
    "A week of silence, no stated length": lambda: packed_silence(168),
    "8 channels at 384 kHz": lambda: packed_silence(0.5, rate_hz=384_000, layout="7.1"),
    "FLAC of 13 hours that states 5 s": lambda: with_flac_total(
        saved(np.zeros(13 * 3600 * 2000, np.int16), "FLAC", rate_hz=2000), 10_000
    ),
    "WebM with a gap of a day": lambda: coded(SECOND, "webm", "libopus", edit=with_a_gap_of_a_day),
    "M4A with a vast index": lambda: with_vast_index(coded(SECOND, "ipod", "aac")),
    "200 tracks": lambda: coded(SECOND, "matroska", "pcm_s16le", tracks=200),
    "Ogg whose rate changes 200 times": lambda: (
        100 * (saved(SECOND, "OGG") + saved(SECOND, "OGG", rate_hz=48_000))
    ),
    "2,000 joined MP3 files": lambda: 2000 * saved(SECOND, "MP3"),
}


def main():
    print("| File | KB | Processor, s | Peak, MB | Result |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for title, make in FILES.items():
            size = (path := Path(folder, "sound")).write_bytes(make())
            row = subprocess.check_output([sys.executable, "-c", READER, path], text=True)
            print(f"| {title} | {size >> 10} | {row.strip()} |")


if __name__ == "__main__":
    main()
