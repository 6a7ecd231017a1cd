"""A short recording from each sensor, and a look at the panel."""

import time
from collections.abc import Iterator
from contextlib import closing

import numpy as np

from lungwatch.errors import InputError
from lungwatch.files.folder_lock import InUseError
from lungwatch.kernels.arrays import FULL_SCALE
from lungwatch.triage.concerns import Concern
from lungwatch_device.cli.doctor.check import Check
from lungwatch_device.config.device import DeviceConfig, SensorSource
from lungwatch_device.panel.interface import Instruction, Step
from lungwatch_device.panel.lights import Lights
from lungwatch_device.sensors.bridge import Bridge
from lungwatch_device.sensors.recorder import RecordedSignals, Recorder, recorder_for
from lungwatch_device.service.bootstrap import lock_state_folder

_RECORDING_S = 2
_MOST_CLIPPED_SHARE = 0.01
_LIT_S = 1
_ANY_CONCERN = Concern("failures", None, "urgent", 1, 0, None)
_WHITE_BLUE_AMBER: tuple[Step, ...] = ("ready", "listening", "fault")


def checks(config: DeviceConfig) -> Iterator[Check]:
    if not isinstance(config.source, SensorSource):
        words = f"it replays the files in {config.source.folder}, and has no sensor"
        yield Check("sound", "unknown", words)
        return
    recorder = recorder_for(config.source, config.state_folder)
    signals = _record(recorder)
    yield _sound(recorder, signals)
    if recorder.flow:
        yield _flow(signals)
    yield from (Check("recording", "warning", note) for note in signals.notes)
    if config.panel.kind == "gpio":
        yield _panel(config)


def _record(recorder: Recorder) -> RecordedSignals:
    recording = recorder.record(_RECORDING_S)
    try:
        while True:
            next(recording)
            time.sleep(0.05)
    except StopIteration as finished:
        signals: RecordedSignals = finished.value
        return signals


def _sound(recorder: Recorder, signals: RecordedSignals) -> Check:
    if signals.recording is None:
        return Check("sound", "FAULT", str(signals.faults["sound"]))
    if signals.recording.clipped_share > _MOST_CLIPPED_SHARE:
        return Check(
            "sound", "warning", "it clips; lower the capture level, or the amplifier's gain"
        )
    level = np.sqrt(np.mean(np.square(signals.recording.sound, dtype=float))) + 1
    name = "the bridge" if isinstance(recorder.sound, Bridge) else recorder.sound
    return Check("sound", "ok", f"{name}; {20 * np.log10(level / FULL_SCALE):.0f} dB of full scale")


def _flow(signals: RecordedSignals) -> Check:
    if "flow" in signals.faults:
        return Check("flow", "FAULT", str(signals.faults["flow"]))
    if signals.flow is None:
        return Check("flow", "unknown", "it is checked beside the sound, so mend that first")
    low, high = signals.flow.flow_l_min.min(), signals.flow.flow_l_min.max()
    return Check("flow", "ok", f"{low:.1f} to {high:.1f} L/min; in still air it should be near 0")


def _panel(config: DeviceConfig) -> Check:
    try:
        with lock_state_folder(config.state_folder), closing(Lights(config.panel)) as lights:
            for step in _WHITE_BLUE_AMBER:
                lights.show(Instruction(step))
                time.sleep(_LIT_S)
            lights.show(Instruction("breathe out"))  # which has no light
            lights.show_help([_ANY_CONCERN], is_sounded=True)
            time.sleep(_LIT_S)
    except InUseError:
        return Check("panel", "unknown", "the service holds it; stop the service to try the lights")
    except InputError as error:
        return Check("panel", "FAULT", str(error))
    return Check("panel", "ok", "you should have seen white, blue, amber, then red with the buzzer")
