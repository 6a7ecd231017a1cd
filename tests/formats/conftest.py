import pytest

from tests.formats.release import UpgradedInstallation


@pytest.fixture
def upgraded(tmp_path, program, database_url):
    program("mosquitto")
    return UpgradedInstallation(tmp_path, program("faketime"), database_url)
