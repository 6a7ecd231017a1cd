"""A PulseAudio server of our own, whose null sink real PyAudio hears as a microphone."""

import os
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import soundfile
from scipy.signal import resample_poly

from tests.processes import Service, run, succeed, wait_until

NAME, RATE_HZ = "stethoscope", 48000
ASOUNDRC = f"""
pcm.{NAME} {{
    type pulse
    device mic.monitor
    hint.description "A virtual stethoscope"
}}
"""


def at_48_khz(source, target):
    sound, rate_hz = soundfile.read(source)
    soundfile.write(target, resample_poly(sound, RATE_HZ, rate_hz), RATE_HZ, "PCM_24")
    return target


class VirtualMicrophone:
    def __init__(self, pulseaudio):
        self._pulseaudio, self._player = pulseaudio, None

    def __enter__(self):
        with ExitStack() as made:
            # A socket's path must be short.
            home = Path(made.enter_context(tempfile.TemporaryDirectory()))
            (home / ".asoundrc").write_text(ASOUNDRC)
            self.variables = {
                "HOME": str(home),
                "XDG_CONFIG_HOME": str(home),
                "XDG_RUNTIME_DIR": str(home),
                "PULSE_SERVER": f"unix:{home}/socket",
                "DBUS_SESSION_BUS_ADDRESS": f"unix:path={home}/no-bus",
            }
            self._environment = os.environ | self.variables
            socket = f"module-native-protocol-unix socket={home}/socket auth-anonymous=1"
            options = (
                "-n",
                "--exit-idle-time=-1",
                "--realtime=no",
                "--high-priority=no",
                "-L",
                socket,
            )
            made.enter_context(
                Service(home / "log", self._pulseaudio, *options, env=self._environment)
            )
            wait_until(lambda: run("pactl", "info", env=self._environment).returncode == 0)
            made.callback(self.hush)
            self._made = made.pop_all()
        return self

    def __exit__(self, *_):
        self._made.close()

    def pactl(self, *arguments):
        return succeed("pactl", *arguments, env=self._environment).strip()

    def add_sink(self, name):
        shape = (f"rate={RATE_HZ}", "channels=2", "format=s32le", "norewinds=1")
        return self.pactl("load-module", "module-null-sink", f"sink_name={name}", *shape)

    def plug_in(self):
        self._module = self.add_sink("mic")

    def unplug(self):
        self.pactl("unload-module", self._module)

    def play(self, path):
        self.hush()
        self._player = subprocess.Popen(["paplay", "-d", "mic", path], env=self._environment)

    def hush(self):
        if self._player:
            self._player.kill()
            self._player.wait()
