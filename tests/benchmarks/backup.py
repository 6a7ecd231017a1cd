"""The time and memory that a backup, a restore and an erasure take, with 1 GB of stored sound.

python -m tests.benchmarks.backup
"""

import os
import subprocess
import tempfile
import time
from pathlib import Path

from lungwatch_host.db import devices, tables
from tests.host.office import Office
from tests.processes import LUNGWATCH

PATIENTS, SOUNDS_EACH, SOUND_BYTES = 200, 25, 200_000


def fill(office):
    """Random bytes stand for FLAC, which does not compress either. Returns one patient's id."""
    for n in range(PATIENTS):
        with office.writing() as db:
            assignment = devices.add_device(db, f"pi-{n}", f"Simulated {n}", 0)
            db.execute(
                tables.streams.insert().values(number=n, assignment_id=assignment.id, id="s")
            )
            for number in range(n * SOUNDS_EACH, (n + 1) * SOUNDS_EACH):
                times = dict.fromkeys(("received_s", "earliest_s", "latest_s"), 0)
                reading = {"stream_number": n, "id": str(number), "sequence": number, **times}
                db.execute(tables.readings.insert().values(number=number, message=b"", **reading))
                sound = {"reading_number": number, "received_s": 0, "flac": os.urandom(SOUND_BYTES)}
                db.execute(tables.audio.insert().values(sound))
    return assignment.patient_id


def measure(*arguments):
    started_s = time.monotonic()
    process = subprocess.Popen([LUNGWATCH, *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    print(
        f"{arguments[1]}: {time.monotonic() - started_s:.0f} s, "
        f"{usage.ru_utime + usage.ru_stime:.0f} s of CPU, {usage.ru_maxrss >> 10} MB at most"
    )


def main():
    with tempfile.TemporaryDirectory() as name:
        office, backup = Office(Path(name)), Path(name, "backup.zip.age")
        patient_id, new = fill(office), office.elsewhere().folder
        measure("clinic", "backup", backup, "--clinic", office.folder)
        measure("clinic", "restore", backup, "--recovery-key", office.key, "--clinic", new)
        measure("patients", "erase", patient_id, "--yes", "--clinic", office.folder)


if __name__ == "__main__":
    main()
