import pytest

from tests.device.web.bedside import Bedside, StandInHost
from tests.device.web.phone import Phone
from tests.host.web.conftest import chromium  # noqa: F401


@pytest.fixture
def bedside(tmp_path, monkeypatch):
    made = Bedside(tmp_path, monkeypatch)
    with made.http:
        yield made
    made.stop()


@pytest.fixture
def phone(chromium, bedside):  # noqa: F811
    """It is closed before the device stops."""
    with Phone(chromium) as opened:
        yield opened


@pytest.fixture
def host(bedside, clinic, program):
    with StandInHost(bedside, clinic, program("mosquitto")) as running:
        yield running
