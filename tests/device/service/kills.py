"""Runs the real service again and again, and kills it at a random instant each time.

Each life is forked from one that has done its imports, so the kills fall on its work: starting up,
measuring, saving, sending and switching baseline.
"""

import os
import random
import shutil
import signal
import sys
import time
from pathlib import Path

from lungwatch.files.model_file import default_model
from lungwatch_device.cli.main import main
from lungwatch_device.measurement import replay
from tests.processes import wait_until


def one_life():
    if child := os.fork():
        return child
    sys.argv[1:] = ["run"]
    try:
        main()
    finally:
        os._exit(1)


def kill_often(count, recording):
    replay._SETTLING_S = replay._SETTLING_UNSEEN_S = 0
    replay.ReplayedFiles.poll_every_s = 0.005
    default_model()
    chance, log, longest_s = random.Random(0), Path("device.log"), 0.1
    for number in range(count):
        shutil.copy(recording, f"inbox-pi/{number:03}.wav")
        saved = log.read_text().count("Saved reading")
        switched, child = log.read_text().count("Running baseline"), one_life()
        if number % 20 == 0:
            # A baseline comes in several pieces, and on a busy machine few lives last that long.
            wait_until(lambda before=switched: log.read_text().count("Running baseline") > before)
        time.sleep(chance.uniform(0, longest_s))
        os.kill(child, signal.SIGKILL)
        assert os.waitpid(child, 0)[1] == signal.SIGKILL, "it ended by itself"
        # On any machine, about half of the lives are to get as far as saving.
        longest_s *= 0.9 if log.read_text().count("Saved reading") > saved else 1.1


if __name__ == "__main__":
    kill_often(int(sys.argv[1]), sys.argv[2])
