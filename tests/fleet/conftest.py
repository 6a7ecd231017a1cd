import pytest

import lungwatch
from lungwatch._sounds.model_file import assemble_model, default_model, save_model
from tests.fleet.rig import Rig


@pytest.fixture
def rig(tmp_path, program, database_url):
    program("mosquitto")
    with Rig(tmp_path, database_url) as made:
        yield made


@pytest.fixture(scope="session")
def baseline_file(tmp_path_factory, well):
    lungwatch.enrol(well).save(path := tmp_path_factory.mktemp("baseline") / "baseline.json")
    return path


@pytest.fixture(scope="session")
def new_model(tmp_path_factory):
    """The shipped one under another name, and its file."""
    old = default_model()
    model = assemble_model("a test", old.networks, old.calibrations)
    save_model(path := tmp_path_factory.mktemp("model") / "model.json", model)
    return model.version, path
