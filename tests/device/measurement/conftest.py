from contextlib import ExitStack, closing

import gpiozero
import pytest
from gpiozero.pins.mock import MockFactory

from tests.device.patient import Home


@pytest.fixture
def pins(monkeypatch):
    with closing(MockFactory()) as factory:
        monkeypatch.setattr(gpiozero.Device, "pin_factory", factory)
        yield factory
        factory.reset()


@pytest.fixture
def at_home(pins, monkeypatch, tmp_path):
    with ExitStack() as opened:

        def made(**options):
            home = opened.enter_context(closing(Home(pins, monkeypatch, tmp_path, **options)))
            home.wait(2)
            return home

        yield made
