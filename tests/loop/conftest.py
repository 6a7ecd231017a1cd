import pytest

from tests.loop.deployment import Site


@pytest.fixture
def site(tmp_path, program):
    return Site(tmp_path, program("mosquitto"))
