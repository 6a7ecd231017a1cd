"""The dialogues of `lungwatch-device zero` and `calibrate`. A refusal stores nothing."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lungwatch.errors import InputError
from lungwatch_device.config.flow_sensor import FlowSettings, Sfm3300Flow
from lungwatch_device.sensors.flowmeter import calibration
from lungwatch_device.sensors.flowmeter.calibration import Gains
from lungwatch_device.sensors.flowmeter.curve import inspiration_sign, law_of
from lungwatch_device.sensors.flowmeter.raw_flow import RawFlow, raw_flow_of
from lungwatch_device.sensors.flowmeter.strokes import (
    FEWEST_EACH_WAY,
    Fit,
    Stroke,
    check_stroke,
    finished_strokes,
    fit,
)
from lungwatch_device.sensors.flowmeter.zeroing import zero_of, zero_tolerance
from lungwatch_device.sensors.interface import Block, Sensor, SensorError

_STILL_S = 3.0
_STROKE_TIMEOUT_S = 30.0  # for each stroke
_READ_EVERY_S = 0.05
_READS_BETWEEN_CHECKS = 5
_SILENT_AFTER_S = 5.0
_LEAST_LITRES, _MOST_LITRES = 0.05, 10.0
_MOST_EACH_WAY = 20
_MOST_FACTORY_ERROR = 0.2


def zero(settings: FlowSettings, sensor: Sensor, state_folder: Path) -> None:
    """Keeps the gains of an earlier calibration of the same sensor."""
    gains = _stored_gains(settings, state_folder)
    _wait_for_enter("Lay the flow sensor down in still air, and cover one end.")
    with _started(sensor):
        value = _measure_zero(settings, sensor)
    calibration.save(settings, state_folder, value, gains)
    print("Saved.")


def calibrate(
    settings: FlowSettings,
    sensor: Sensor,
    state_folder: Path,
    litres: float,
    strokes: int = FEWEST_EACH_WAY,
) -> None:
    """Zeroes, then takes `strokes` strokes of the syringe each way."""
    if not _LEAST_LITRES <= litres <= _MOST_LITRES:
        raise InputError(
            f"expected a syringe of {_LEAST_LITRES:g} to {_MOST_LITRES:g} litres, got {litres:g}"
        )
    if not FEWEST_EACH_WAY <= strokes <= _MOST_EACH_WAY:
        raise InputError(
            f"expected {FEWEST_EACH_WAY} to {_MOST_EACH_WAY} strokes each way, got {strokes}"
        )
    # A file that cannot be replaced is better found before the work than after.
    _stored_gains(settings, state_folder)
    _wait_for_enter(
        f"Push the {litres:g} L syringe's piston in, and fit it where the patient's mouth goes."
    )
    with _started(sensor):
        value = _measure_zero(settings, sensor)
        result = fit(_take_strokes(settings, sensor, value, 2 * strokes), litres)
    if isinstance(settings, Sfm3300Flow):
        _check_against_factory(result.gains, litres)
    calibration.save(settings, state_folder, value, result.gains)
    _report(settings, result, litres)


def _stored_gains(settings: FlowSettings, state_folder: Path) -> Gains | None:
    stored = calibration.load(state_folder)
    if stored and not stored.is_for(settings):
        print("The stored calibration was measured with other settings, and will be replaced.")
        return None
    return stored.gains if stored else None


def _wait_for_enter(instruction: str) -> None:
    # A script has no keyboard, and goes straight on.
    with suppress(EOFError):
        input(f"{instruction} Then press Enter. ")


@contextmanager
def _started(sensor: Sensor) -> Iterator[None]:
    sensor.start()
    try:
        yield
    finally:
        sensor.stop()


def _growing_raw_flow(sensor: Sensor) -> Iterator[RawFlow]:
    """All the flow so far, four times a second."""
    blocks: list[Block] = []
    last_block_s = time.monotonic()
    while True:
        count = len(blocks)
        for _ in range(_READS_BETWEEN_CHECKS):
            time.sleep(_READ_EVERY_S)
            blocks += (b for b in sensor.read() if b.signal == "flow" and len(b.samples))
        if len(blocks) > count:
            last_block_s = time.monotonic()
            yield raw_flow_of(blocks)
        elif time.monotonic() - last_block_s > _SILENT_AFTER_S:
            raise SensorError("the sensor sends no flow", "check its wires and its settings")


def _measure_zero(settings: FlowSettings, sensor: Sensor) -> float:
    print(f"Keep everything still for {_STILL_S:g} seconds.", flush=True)
    tolerance = zero_tolerance(settings)
    raw_flow = next(
        raw_flow for raw_flow in _growing_raw_flow(sensor) if raw_flow.duration_s >= _STILL_S
    )
    value = zero_of(raw_flow, tolerance)
    noise = raw_flow.raw.std()
    print(f"Zero: {value:.4f} {tolerance.unit}, with noise of {noise:.4f} {tolerance.unit}.")
    return value


def _take_strokes(settings: FlowSettings, sensor: Sensor, zero: float, count: int) -> list[Stroke]:
    """Fewer than `count` if they stop coming."""
    print("Move the piston from stop to stop, in 2 to 6 seconds. Vary the speed between strokes.")
    threshold, law = zero_tolerance(settings).swing, law_of(settings)
    strokes: list[Stroke] = []
    asked, asked_s = 1, 0.0
    _ask_for_stroke(asked, count)
    for raw_flow in _growing_raw_flow(sensor):
        strokes = finished_strokes(raw_flow, zero, threshold, law)
        for stroke in strokes:
            check_stroke(stroke)
        if strokes and strokes[0].sign != inspiration_sign(settings):
            other = "positive" if strokes[0].sign > 0 else "negative"
            raise SensorError(
                "the first stroke read as breathing out",
                f'begin with a pull; if you did, set inspiration = "{other}"',
            )
        if len(strokes) >= count or raw_flow.duration_s - asked_s > _STROKE_TIMEOUT_S:
            break
        if len(strokes) >= asked:
            asked, asked_s = len(strokes) + 1, raw_flow.duration_s
            _ask_for_stroke(asked, count)
    return strokes


def _ask_for_stroke(number: int, count: int) -> None:
    print(f"Stroke {number} of {count}: {'pull' if number % 2 else 'push'}.", flush=True)


def _check_against_factory(gains: Gains, litres: float) -> None:
    for gain in (gains.positive, gains.negative):
        if abs(1 / gain - 1) > _MOST_FACTORY_ERROR:
            raise SensorError(
                f"the sensor, which its maker calibrated, measured {litres / gain:.2f} L "
                f"for a stroke of {litres:g} L",
                "check --litres, and look for a leak",
            )


def _report(settings: FlowSettings, result: Fit, litres: float) -> None:
    inward, outward = result.gains.positive, result.gains.negative
    if inspiration_sign(settings) < 0:
        inward, outward = outward, inward
    worst = max(map(abs, result.errors))
    print(f"Gain: {inward:.4g} in, {outward:.4g} out (L/min at 1 {zero_tolerance(settings).unit}).")
    print("Strokes:", ", ".join(f"{litres * (1 + error):.3f}" for error in result.errors), "L.")
    print(
        f"Remaining error: at most {worst:.1%} ({1000 * litres * worst:.0f} mL) on these strokes, "
        f"which peaked at {min(result.peaks_l_min):.0f} to {max(result.peaks_l_min):.0f} L/min."
    )
    print("Saved.")
