import os
import re
import signal
from contextlib import suppress

import httpx
import psutil
import pytest
from playwright.sync_api import expect

from lungwatch_device.config.device import read_config
from tests.device.web.phone import Phone
from tests.processes import LUNGWATCH, Service, json_lines, run, succeed, wait_until
from tests.system.demo_checks import assert_demo_agrees_with_analyze, three_real_recordings
from tests.system.nurse import Nurse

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


def listening_addresses(demo):
    process = psutil.Process(demo.process.pid)
    connections = (c for each in (process, *process.children()) for c in each.net_connections())
    return [each.laddr.ip for each in connections if each.status == "LISTEN"]


@pytest.mark.browser
@pytest.mark.slow
def test_a_measurement_on_the_patients_page_reaches_the_nurse_whose_reply_is_read(
    tmp_path, chromium
):
    def listen(heading):
        phone.tap("Start listening")
        expect(phone.page.get_by_role("heading", name=heading)).to_be_visible(timeout=60_000)

    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with Service(tmp_path / "log", LUNGWATCH, "demo", env=environment) as demo:
        pattern = r"Dashboard: (\S+)\nPatient's page: (\S+)\n"
        dashboard, page = wait_until(lambda: re.search(pattern, demo.output), 200).groups()
        assert listening_addresses(demo) == ["127.0.0.1"] * 3
        with Nurse(chromium, dashboard) as nurse, Phone(chromium) as phone:
            phone.page.goto(page)
            phone.is_at("What would you like to do?")
            phone.tap("Listen to the chest")
            expect(phone.page.get_by_role("img", name="Place: left lower back")).to_be_visible()
            listen("Listen once more")
            phone.tap("Stop")
            for words in ("Wheeze was heard", "Different from usual", "Sent to the clinic"):
                phone.sees(words)
            phone.check("wheeze")

            nurse.open("/")
            expect(nurse.row_of("Simulated 01")).to_contain_text("just now")
            nurse.row_of("Simulated 01").get_by_role("link").first.click()
            nurse.submit("Send message", text="Please test your reliever.")
            phone.sees("Seen by the clinic")
            phone.tap("New message")
            phone.sees("Please test your reliever.")
            phone.tap("I have read this")
            nurse.sees("read at", "#message-list")

            phone.tap("Home")
            for button in ("Test the reliever", "It has been taken", "Measure now", "Better"):
                phone.tap(button)
            listen("The breathing sounds better after the reliever")
            phone.check("relieved")
            nurse.sees(re.compile("By the device: better", re.IGNORECASE), "#reliever")
        demo.process.terminate()
        assert demo.process.wait() == 0
    assert "Traceback" not in demo.output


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
        assert listening_addresses(demo) == ["127.0.0.1"] * 2
        (config,) = tmp_path.glob("lungwatch-demo-*/demo-1.toml")
        assert read_config(config).page.is_loopback  # should a visitor turn it on
        (device,) = psutil.Process(demo.process.pid).children()

        demo.process.send_signal(ending)
        wait_until(lambda: has_ended(device))
        if ending != signal.SIGKILL:
            assert demo.process.wait() == 0
            assert demo.output.endswith(f"{address}\n")
            assert not list(tmp_path.glob("lungwatch-demo-*"))
