import pytest

from lungwatch_host._store import devices
from tests.samples import NOW_S


@pytest.fixture
def assign(clinic):
    def add(device_id="device", name="Simulated 01", started_s=NOW_S - 86400):
        with clinic.database.writing() as db:
            return devices.add_device(db, device_id, name, started_s)

    return add
