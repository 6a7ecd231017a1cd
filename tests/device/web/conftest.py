import pytest

from tests.device.web.bedside import Bedside, StandInHost
from tests.host.web.conftest import chromium  # noqa: F401


@pytest.fixture
def bedside(tmp_path, monkeypatch):
    made = Bedside(tmp_path, monkeypatch)
    with made.http:
        yield made
    made.stop()


@pytest.fixture
def host(bedside, clinic, program):
    with StandInHost(bedside, clinic, program("mosquitto")) as running:
        yield running
