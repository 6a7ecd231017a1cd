"""Four lights, a buzzer and a button on the GPIO pins. None is green."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from itertools import chain, cycle
from threading import Event
from typing import Any

from lungwatch.errors import InputError, printable
from lungwatch.triage.concerns import Concern
from lungwatch_device.config.device import PanelSettings
from lungwatch_device.panel.gpio_chip import close_pin_factory, header_pin_factory
from lungwatch_device.panel.interface import Instruction, Record, Step

_TICK_S = 0.1
_BOUNCE_S = 0.05
# A character is one tick: # is on.
_ON, _OFF, _FLASH, _REST = "#", ".", "###...", "." * 12
_SLOW, _FAST, _BLIP = "#####.....", "#.", "##" + "." * 18
_ALARM = "########.." * 10
_LIGHTS: dict[Step, dict[str, str]] = {
    "ready": {"white": _ON},
    "remind": {"blue": _SLOW},
    "confirm": {"blue": _SLOW, "amber": _SLOW[::-1]},
    "get ready": {"blue": _FAST},
    "listening": {"blue": _ON},
    "breathe in": {"blue": _ON},
    "breathe out": {},
    "analysing": {"blue": _ON},
    "take reliever": {"blue": _ON, "white": _ON},
    "wait": {"blue": _BLIP, "white": _BLIP},
    "ask feeling": {"blue": _SLOW},
    "blow ready": {"blue": _SLOW, "white": _SLOW},
    "still air": {"blue": _FAST},
    "fill lungs": {"blue": _FAST, "white": _FAST},
    "blast": {"blue": _ON},
    "keep blowing": {"blue": _ON},
    "blow again": {"blue": _SLOW, "white": _SLOW, "amber": _ON},
    "blow low": {"amber": _SLOW},
    "blows ended": {"amber": _FAST},
    "offer pacing": {"blue": _SLOW, "white": _SLOW[::-1]},
    "seek advice": {"white": _SLOW, "amber": _SLOW[::-1]},
    "gave up": {"amber": _FAST},
    "fault": {"amber": _ON},
    "not saved": {"amber": _ON, "white": _FAST},
    "saved": {"white": _SLOW},
    "sent": {"white": _ON},
}
_COUNTED: dict[Step, tuple[str, str]] = {"place": ("blue", "#."), "retake": ("amber", "##..")}
_BEEPS: dict[Step, str] = {
    "remind": "#.#.#",
    "get ready": "#",
    "confirm": "####..####",
    "offer pacing": "#",
    "take reliever": "####",
    "ask feeling": "#.#.#",
    "blow ready": "#",
    "blast": "######",
    "blow again": "#.#",
    "blow low": "####..####",
    "blows ended": "#.#",
}


class Lights:
    def __init__(self, pins: PanelSettings) -> None:
        try:
            import gpiozero
        except ImportError:
            raise InputError("the button and lights need lungwatch[device]") from None
        self._pressed, self._is_alarm_sounding = Event(), False
        with ExitStack() as opened, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # one for each back end that gpiozero tries
            try:
                if factory := header_pin_factory():
                    opened.callback(close_pin_factory, factory)
                self._outputs = {}
                for name in ("white", "blue", "amber", "red", "buzzer"):
                    output = gpiozero.DigitalOutputDevice(getattr(pins, name), pin_factory=factory)
                    self._outputs[name] = output
                    opened.callback(_release, output)
                self._button = gpiozero.Button(
                    pins.button, bounce_time=_BOUNCE_S, pin_factory=factory
                )
                opened.callback(_release, self._button)
                self._button.when_pressed = lambda: self._pressed.set()
            except Exception as error:  # noqa: BLE001, each back end has errors of its own
                raise InputError(
                    f"the GPIO pins cannot be used ({printable(error)}); "
                    'off a Raspberry Pi, set `panel.kind` to "terminal"'
                ) from None
            self._opened = opened.pop_all()
        for output in self._outputs.values():
            output.source_delay = _TICK_S

    def was_pressed(self) -> bool:
        # A chip that has gone reports no presses, and only a read brings that to light.
        _ = self._button.value
        pressed = self._pressed.is_set()
        if pressed:
            self._pressed.clear()
        return pressed

    def show(self, instruction: Instruction) -> None:
        patterns, beeps = _LIGHTS.get(instruction.step, {}), _BEEPS.get(instruction.step, "")
        if instruction.step in _COUNTED:
            light, beep = _COUNTED[instruction.step]
            patterns, beeps = {light: _FLASH * instruction.count + _REST}, beep * instruction.count
        for light in ("white", "blue", "amber"):
            self._play(light, patterns.get(light, _OFF))
        if instruction.step in ("listening", "breathe in"):
            # The stethoscope would take the buzzer for a wheeze.
            self._play("buzzer", _OFF)
            self._is_alarm_sounding = False
        elif beeps and not self._is_alarm_sounding:
            self._outputs["buzzer"].source = _once(beeps)

    def show_result(self, record: Record, has_concern: bool) -> None:
        """It has no light, since one for "nearer to usual" would be read as "well"."""

    def show_help(self, concerns: Sequence[Concern], is_sounded: bool) -> None:
        self._play("red", _SLOW if concerns else _OFF)
        if is_sounded:
            self._outputs["buzzer"].source = None
            self._is_alarm_sounding = True
            self._outputs["buzzer"].source = self._alarm()

    def close(self) -> None:
        self._opened.close()

    def _alarm(self) -> Iterator[bool]:
        yield from _once(_ALARM)
        self._is_alarm_sounding = False

    def _play(self, name: str, pattern: str) -> None:
        output = self._outputs[name]
        output.source = None
        output.value = pattern[0] == _ON
        if len(pattern) > 1:
            output.source = (tick == _ON for tick in cycle(pattern))


def _release(part: Any) -> None:
    """On a failed chip too, or its pin would stay reserved and could never be opened again."""
    with suppress(Exception):
        part.close()
    part.pin_factory.release_all(part)


def _once(pattern: str) -> Iterator[bool]:
    return (tick == _ON for tick in chain(pattern, _OFF))
