"""The one step that the patient is at. The panel and the page both show it, and both answer it."""

import uuid
from collections.abc import Generator
from dataclasses import dataclass, replace
from time import monotonic
from typing import Literal, TypeVar

from lungwatch_device.measurement.source import Measurement
from lungwatch_device.panel.interface import Instruction, Panel

# The button is "next". "guide" starts a measurement too, but first shows where to hold it.
Choice = Literal["next", "guide", "stop", "reliever", "better", "same", "worse", "blow", "faint"]
Part = Literal["before reliever", "after reliever"]

PRESS_TIMEOUT_S = 120

_Result = TypeVar("_Result")
# Each `yield` gives the service its turn, and hands it a measurement if there is one.
Steps = Generator[Measurement | None, None, _Result]


@dataclass(frozen=True)
class Turn:
    id: str  # an answer names it, so that a tap on an outdated screen does nothing
    instruction: Instruction
    choices: tuple[Choice, ...]
    is_idle: bool  # nobody is part-way through anything
    part: Part | None


class Prompter:
    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self.turn: Turn | None = None
        self.part: Part | None = None  # of an activity, to which the next steps belong
        self.level_db = -100.0  # of the latest sound, against full scale
        self._choice: Choice | None = None

    def show(
        self,
        instruction: Instruction,
        choices: tuple[Choice, ...] = (),
        is_idle: bool = False,
        is_repeated: bool = False,
        keeps_turn: bool = False,
    ) -> None:
        """The panel is told only of a change, unless it is to sound again.

        With `keeps_turn`, a tap on the last screen still counts: quick steps must not lose a stop.
        """
        last = self.turn
        is_new = last is None or instruction != last.instruction
        # A tap on "Measure" still counts if "saved" has just turned into "sent".
        if last and last.is_idle == is_idle and (is_idle or keeps_turn or not is_new):
            turn_id = last.id
        else:
            turn_id, self._choice = uuid.uuid4().hex, None
        self.turn = Turn(turn_id, instruction, choices, is_idle, self.part)
        if is_new or is_repeated:
            self.panel.show(instruction)

    def answer(self, turn_id: str, choice: str) -> bool:
        """From the page. Returns whether it answers the present step."""
        if self.turn is None or self.turn.id != turn_id or self._choice:
            return False
        self._choice = next((each for each in self.turn.choices if each == choice), None)
        return self._choice is not None

    def take_choice(self) -> Choice | None:
        assert self.turn
        choice, self._choice = self._choice, None
        if self.panel.was_pressed() and "next" in self.turn.choices:
            choice = choice or "next"
        if choice:
            self.turn = replace(self.turn, id=uuid.uuid4().hex)
        return choice

    def ask(
        self,
        instruction: Instruction,
        choices: tuple[Choice, ...] = ("next", "stop"),
        timeout_s: float = PRESS_TIMEOUT_S,
        is_idle: bool = False,
    ) -> Steps[Choice | None]:
        """None if nobody answered in time."""
        self.panel.was_pressed()  # an earlier press answers nothing
        self.show(instruction, choices, is_idle, is_repeated=True)
        for _ in pause(timeout_s):
            yield None
            if choice := self.take_choice():
                return choice
        return None

    def goes_on_after(self, instruction: Instruction) -> Steps[bool]:
        return (yield from self.ask(instruction)) == "next"


def now_s() -> float:
    return monotonic()


def pause(duration_s: float) -> Generator[None, None, None]:
    until_s = now_s() + duration_s
    while now_s() < until_s:
        yield
