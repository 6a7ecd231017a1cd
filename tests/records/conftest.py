import pytest

from tests.records.office import Office


@pytest.fixture
def office(tmp_path, database_url):
    return Office(tmp_path, database_url)
