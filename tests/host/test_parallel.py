import os
import signal
import subprocess
import sys

import pytest

from lungwatch import InputError
from lungwatch_host.parallel import each_in_parallel, in_parallel
from tests.processes import wait_until

# Prints its first result, while both workers go on with items that never end.
ENDLESS = """
import signal, time
from lungwatch.command_line import run
from lungwatch_host.parallel import each_in_parallel

def command():
    for _ in each_in_parallel(time.sleep, [0, 3600, 3600, 3600], "Waiting", jobs=2):
        print("first", flush=True)

signal.signal(signal.SIGINT, signal.default_int_handler)
run(command, "test")
"""


def test_results_keep_their_order_when_a_later_one_is_ready_first(tmp_path):
    def work(name):
        if name == "first":
            wait_until((tmp_path / "third").exists)
        (tmp_path / name).touch()
        return name

    names = ["first", "second", "third"]
    assert list(each_in_parallel(work, names, "Test", jobs=2)) == names


@pytest.mark.parametrize(("items", "jobs"), [([], 2), ([1], 2), ([1, 2], 1)])
def test_one_item_or_one_job_starts_no_worker(items, jobs):
    pids = list(each_in_parallel(lambda _: os.getpid(), items, "Test", jobs))
    assert pids == [os.getpid()] * len(items)


def test_ticks_from_the_workers_move_the_bar(capsys):
    def work(count, tick):
        for _ in range(count):
            tick()
        return -count

    assert in_parallel(work, [1, 2, 3], "Test", ticks=8, jobs=2) == [-1, -2, -3]
    assert "75%" in capsys.readouterr().err


def test_a_killed_worker_is_explained():
    def work(*_):
        os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(InputError, match="killed, most likely for memory"):
        list(each_in_parallel(work, [1, 2], "Test", jobs=2))
    with pytest.raises(InputError, match="killed, most likely for memory"):
        in_parallel(work, [1], "Test", ticks=1)


@pytest.mark.parametrize(
    ("send", "number", "status"),
    [
        (os.killpg, signal.SIGINT, 130),
        (os.kill, signal.SIGTERM, -signal.SIGTERM),
        (os.kill, signal.SIGKILL, -signal.SIGKILL),
    ],
)
def test_busy_workers_end_quietly_with_their_parent(send, number, status):
    command, pipe = [sys.executable, "-c", ENDLESS], subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe, start_new_session=True) as parent:
        assert parent.stdout.readline() == b"first\n"
        send(parent.pid, number)
        # The pipes end only once the workers, who share them, have gone.
        assert parent.communicate(timeout=60) == (b"", b"")
    assert parent.returncode == status
