"""A short recording from each sensor, and a look at the panel."""

import time
from collections.abc import Iterator
from contextlib import closing

import numpy as np

from lungwatch.errors import InputError
from lungwatch.files.folder_lock import InUseError
from lungwatch.kernels.arrays import FULL_SCALE
from lungwatch_device.cli.doctor.finding import Finding
from lungwatch_device.config.device import DeviceConfig, SensorSource
from lungwatch_device.panel.interface import Cue, Step
from lungwatch_device.panel.lights import Lights
from lungwatch_device.sensors.microphone.sensor import Microphone
from lungwatch_device.sensors.rig import Capture, Rig, rig_of
from lungwatch_device.service.bootstrap import holding

_RECORDING_S = 2
_MOST_CLIPPED_SHARE = 0.01
_LIT_S = 1
_ONE_FOR_EACH_LIGHT: tuple[Step, ...] = ("ready", "listening", "fault", "breathe out")


def findings(config: DeviceConfig) -> Iterator[Finding]:
    if not isinstance(config.source, SensorSource):
        words = f"it replays the files in {config.source.folder}, and has no sensor"
        yield Finding("sound", "unknown", words)
        return
    rig = rig_of(config.source, config.state_folder)
    capture = _recorded(rig)
    yield _sound(rig, capture)
    if rig.flow:
        yield _flow(capture)
    yield from (Finding("recording", "warning", note) for note in capture.notes)
    if config.panel.kind == "gpio":
        yield _panel(config)


def _recorded(rig: Rig) -> Capture:
    recording = rig.record(_RECORDING_S)
    try:
        while True:
            next(recording)
            time.sleep(0.05)
    except StopIteration as finished:
        capture: Capture = finished.value
        return capture


def _sound(rig: Rig, capture: Capture) -> Finding:
    if capture.recording is None:
        return Finding("sound", "FAULT", str(capture.faults["sound"]))
    if capture.recording.clipped_share > _MOST_CLIPPED_SHARE:
        return Finding(
            "sound", "warning", "it clips; lower the capture level, or the amplifier's gain"
        )
    level = np.sqrt(np.mean(np.square(capture.recording.sound, dtype=float))) + 1
    name = rig.sound if isinstance(rig.sound, Microphone) else "the bridge"
    return Finding(
        "sound", "ok", f"{name}; {20 * np.log10(level / FULL_SCALE):.0f} dB of full scale"
    )


def _flow(capture: Capture) -> Finding:
    if "flow" in capture.faults:
        return Finding("flow", "FAULT", str(capture.faults["flow"]))
    if capture.flow is None:
        return Finding("flow", "unknown", "it is checked beside the sound, so mend that first")
    low, high = capture.flow.flow_l_min.min(), capture.flow.flow_l_min.max()
    return Finding("flow", "ok", f"{low:.1f} to {high:.1f} L/min; in still air it should be near 0")


def _panel(config: DeviceConfig) -> Finding:
    try:
        with holding(config.state_folder), closing(Lights(config.panel)) as lights:
            for step in _ONE_FOR_EACH_LIGHT:
                lights.show(Cue(step, ""))
                lights.show_help(*(("test", True) if step == "breathe out" else (None, False)))
                time.sleep(_LIT_S)
    except InUseError:
        return Finding(
            "panel", "unknown", "the service holds it; stop the service to try the lights"
        )
    except InputError as error:
        return Finding("panel", "FAULT", str(error))
    return Finding(
        "panel", "ok", "you should have seen white, blue, amber, then red with the buzzer"
    )
