"""From a sensor to the clinic's database, through the commands that users type."""

import socket
import tempfile

import pytest

import lungwatch
from lungwatch_host import synthetic_chest
from tests.device.sensors.virtual_microphone import NAME, at_48_khz
from tests.micro.pico import Pico
from tests.processes import DEVICE, run, wait_until

pytestmark = [pytest.mark.device, pytest.mark.loop]


@pytest.mark.slow
def test_a_real_recording_played_at_48_khz_reaches_the_host_as_analyze_hears_it(
    site, microphone, corpus
):
    path = corpus / "sprsound/40976541_2.7_1_p2_3308.flac"
    expected = lungwatch.analyze(path)
    assert (expected.finding, bool(expected.rate_per_min)) == ("continuous", True)
    played = at_48_khz(path, site.folder / "played.wav")
    site.add_device("--microphone", NAME, "--terminal", "--site", "back")
    site.edit_device("seconds = 30", f"seconds = {int(expected.duration_s)}")
    with site.broker, site.host, site.device:
        wait_until(lambda: site.health() and site.health().faults)
        assert "plug it in" in site.health().faults[0]
        assert site.doctor()[1]["sound"].startswith("FAULT")
        microphone.plug_in()
        microphone.play(played)
        wait_until(lambda: not site.health().faults)
        site.press_enter()
        wait_until(lambda: "Listening for" in site.device.output)
        microphone.play(played)
        wait_until(lambda: "Please measure again" in site.device.output and site.stored())
    (reading,) = site.stored()
    assert (reading.report.finding, reading.placement.site) == (expected.finding, "back")
    assert reading.report.rate_per_min == pytest.approx(expected.rate_per_min, abs=1)
    assert "breathing is fast" in site.device.output  # a toddler's, against an adult's limit
    assert not list(site.folder.rglob("*.flac"))


def test_the_bridge_gives_sound_and_flow(site, program):
    chest = synthetic_chest.simulate(synthetic_chest.Chest(wheeze=0.5, rate_per_min=20), 15)
    signals = (8 * chest.sound, synthetic_chest.RATE_HZ, 1.65 + chest.flow_l_min[::80] / 50, 100)
    site.add_device("--bridge", "--terminal")
    with Pico(program("micropython"), site.folder, *signals) as pico:
        port = f'kind = "bridge"\nport = "{pico.port}"\n'
        flow = f"[source.flow]\n{port}gain = 50\nzero_v = 1.65\n"
        site.edit_device('kind = "bridge"\n', port + flow)
        site.edit_device('when = "button"', 'when = "continuous"')
        site.edit_device("seconds = 30", "seconds = 12")
        with site.broker:
            status, lines = site.doctor()
            assert [lines[part][:2] for part in ("sound", "flow", "disk", "broker")] == ["ok"] * 4
            assert status == 0
            with site.host, site.device:
                (reading,) = wait_until(site.stored)
                assert "another lungwatch-device" in run(DEVICE, "zero", cwd=site.folder).stderr
    assert (reading.prompt, reading.notes, reading.report.finding) == (
        "continuous",
        (),
        "continuous",
    )
    assert reading.report.rate_per_min == pytest.approx(20, abs=1)
    assert reading.profile.peak_flow_l_min == pytest.approx(25, abs=8)
    assert reading.report.flow.tidal_volume_ml == pytest.approx(335, rel=0.1)


def test_audio_is_kept_and_sent_only_while_there_is_consent(site, well, wheezy):
    def audio(*arguments):
        return site.command("audio", *arguments, "--device", "pi")

    def has_heard(consent):
        status = site.assignment().status
        return status and status.care.audio_consent == consent

    def on_the_device():
        return list(site.folder.glob("state-pi/**/*.flac"))

    site.add_device()
    with site.broker, site.device:
        site.play(well)
        wait_until(lambda: "Saved reading 1" in site.device.output)
        audio("allow", "--note", "A simulated form")
        with site.host:
            wait_until(lambda: has_heard(True))
            site.play(wheezy)
            wait_until(lambda: "Readings with sound: 1" in audio("show") and not on_the_device())
        site.device.kill()
        site.device.start()
        site.play(well)
        wait_until(on_the_device)
        assert "still here" in audio("withdraw", "--note", "A simulated call")
        with site.host:
            wait_until(lambda: has_heard(False) and site.has_delivered_all())
    assert not on_the_device()
    assert "Consent: withdrawn. Readings with sound: 1." in audio("show")
    audio("save", "2", "--out", "heard.flac")
    heard, sent = lungwatch.analyze(site.folder / "heard.flac"), site.stored()[1].report
    assert (heard.finding, heard.duration_s, heard.simulated) == (sent.finding, 20, True)
    assert heard.rate_per_min == pytest.approx(sent.rate_per_min, abs=0.5)


def test_the_watchdog_the_heartbeat_and_the_last_will(site, monkeypatch):
    site.add_device()
    with (
        tempfile.TemporaryDirectory() as short,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        systemd.bind(f"{short}/notify")
        systemd.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", f"{short}/notify")
        with site.device:
            assert [systemd.recv(99) for _ in range(3)] == [b"READY=1", *[b"WATCHDOG=1"] * 2]
    monkeypatch.delenv("NOTIFY_SOCKET")
    with site.broker, site.host, site.device:
        health = wait_until(site.health)
        assert (health.gaps, health.faults, health.disk_free_mb > 0) == (0, (), True)
        site.device.kill()
        assert wait_until(lambda: site.assignment().offline) == "connection lost"
        site.device.start()
        wait_until(lambda: not site.assignment().offline)
        site.device.process.terminate()
        assert wait_until(lambda: site.assignment().offline) == "stopped"
