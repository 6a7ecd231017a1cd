import os
import re
import signal
from contextlib import suppress

import httpx
import psutil
import pytest

from tests.processes import LUNGWATCH, Service, json_lines, run, succeed, wait_until
from tests.system.demo_checks import assert_demo_agrees_with_analyze, three_real_recordings

pytestmark = pytest.mark.loop


@pytest.mark.corpus
@pytest.mark.slow
def test_three_real_recordings_are_stored_with_the_figures_of_analyze(tmp_path, corpus):
    assert_demo_agrees_with_analyze(LUNGWATCH, three_real_recordings(corpus), cwd=tmp_path)


@pytest.mark.slow
def test_without_files_the_patients_are_simulated_and_one_worsens():
    stored = json_lines(succeed(LUNGWATCH, "demo", "--check"))
    assert all(reading["simulated"] for reading in stored)
    steady, worsening = (
        [r["change"]["changed"] for r in stored if r["device_id"] == device and r["change"]]
        for device in ("demo-1", "demo-2")
    )
    assert steady == [False] * 9
    assert (worsening[0], worsening[-1]) == (False, True)
    scores = [r["change"]["score"] for r in stored if r["device_id"] == "demo-2" and r["change"]]
    assert scores[-4:] == sorted(scores[-4:])


def test_a_bad_file_is_named_and_the_rest_go_through(tmp_path, well):
    (tmp_path / "empty.wav").touch()
    result = run(LUNGWATCH, "demo", well, "empty.wav", well, "--check", cwd=tmp_path)
    assert (result.returncode, result.stderr) == (1, "empty.wav: the file is empty\n")
    assert [reading["baseline_version"] for reading in json_lines(result.stdout)] == [None, 1]


def test_no_other_file_is_enrolled_in_place_of_a_bad_first_one(tmp_path, well):
    result = run(LUNGWATCH, "demo", "absent.wav", well, well, "--check", cwd=tmp_path)
    assert result.returncode == 1
    assert [reading["change"] for reading in json_lines(result.stdout)] == [None, None]


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_it_serves_on_loopback_and_leaves_no_process_behind(tmp_path, well, wheezy, ending):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with Service(tmp_path / "log", LUNGWATCH, "demo", well, wheezy, env=environment) as demo:
        address = wait_until(lambda: re.search(r"Dashboard: (\S+)\n\Z", demo.output))[1]
        assert "Changed" in httpx.get(address, trust_env=False, follow_redirects=True).text
        process = psutil.Process(demo.process.pid)
        listening = [c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"]
        assert listening == ["127.0.0.1"] * 2
        (device,) = process.children()

        demo.process.send_signal(ending)
        wait_until(lambda: has_ended(device))
        if ending != signal.SIGKILL:
            assert demo.process.wait() == 0
            assert demo.output.endswith(f"{address}\n")
            assert not list(tmp_path.glob("lungwatch-demo-*"))
