"""Keeping the device at work while its panel is not. Readings and updates need no lights."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from time import monotonic

from lungwatch.errors import InputError, printable
from lungwatch.triage.concerns import Concern
from lungwatch_device.panel.interface import Instruction, Panel, Record

_log = logging.getLogger(__name__)

_RETRY_AFTER_S = 10


class RecoveringPanel:
    """Opens the panel again after any failure, and shows on it what it missed."""

    def __init__(self, open_panel: Callable[[], Panel]) -> None:
        self._open_panel = open_panel
        self._panel: Panel | None = None
        self._fault: str | None = None
        self._retry_s = 0.0
        self._instruction: Instruction | None = None
        self._help: Sequence[Concern] = ()
        self._is_alarm_pending = self._has_press = False
        self._open()

    def check(self) -> list[str]:
        """What is wrong with it. The service asks every second, and so it is tried again."""
        if self._panel is None and monotonic() >= self._retry_s:
            self._open()
        self._read_button()
        return [f"panel: {self._fault}"] if self._fault else []

    def was_pressed(self) -> bool:
        self._read_button()
        was_pressed, self._has_press = self._has_press, False
        return was_pressed

    def show(self, instruction: Instruction) -> None:
        self._instruction = instruction
        if self._panel:
            with self._catching_failure():
                self._panel.show(instruction)

    def show_result(self, record: Record, has_concern: bool) -> None:
        if self._panel:
            with self._catching_failure():
                self._panel.show_result(record, has_concern)

    def show_help(self, concerns: Sequence[Concern], is_sounded: bool) -> None:
        self._help = concerns
        self._is_alarm_pending = bool(concerns) and (is_sounded or self._is_alarm_pending)
        if self._panel:
            with self._catching_failure():
                self._panel.show_help(concerns, is_sounded)
                self._is_alarm_pending = False

    def close(self) -> None:
        panel, self._panel = self._panel, None
        if panel:
            with suppress(Exception):
                panel.close()

    def _read_button(self) -> None:
        if self._panel:
            with self._catching_failure():
                self._has_press |= self._panel.was_pressed()

    def _open(self) -> None:
        with self._catching_failure():
            self._panel = panel = self._open_panel()
            if self._help:
                panel.show_help(self._help, self._is_alarm_pending)
            if self._instruction:
                panel.show(self._instruction)
            if self._fault:
                _log.info("The panel works again")
            self._fault, self._is_alarm_pending = None, False

    @contextmanager
    def _catching_failure(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # noqa: BLE001, each GPIO back end has errors of its own
            fault = str(error) if isinstance(error, InputError) else printable(repr(error))
            if fault != self._fault:
                _log.error("The panel has failed, and will be tried again: %s", fault)
            self._fault, self._retry_s = fault, monotonic() + _RETRY_AFTER_S
            self.close()
