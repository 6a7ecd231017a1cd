"""Shared fixtures, and what happens when something that a test needs is absent."""

import os
import shutil
import sys
from pathlib import Path

import pytest
from hypothesis import settings

import lungwatch
from lungwatch.files.model_file import assemble_model, default_model, save_model
from lungwatch_host.admin.creation import create_clinic
from lungwatch_host.folder.clinic import Clinic
from tests.device.network.stand_in import SystemBus
from tests.device.sensors.virtual_microphone import VirtualMicrophone
from tests.host.rig import Rig
from tests.postgres import Postgres, find_programs
from tests.samples import recording_file
from tests.system.deployment import Site

IN_CI = os.environ.get("CI") == "true"
HOW_TO_RUN_ALL = (
    "To run the skipped tests too: CI=true LUNGWATCH_CORPUS=/path/to/corpus make test "
    "(it installs their programs with apt, and MicroPython and nginx with micromamba)"
)

_LONGEST = (
    "tests/builds/",
    "tests/host/ml/test_training.py",
    "tests/system/",
    "tests/formats/test_release",
    "tests/device/service/test_survival",
    "tests/host/fleet/",
    "tests/host/admin/",
    "tests/host/worker/test_workers",
    "tests/host/clinic/test_any_course",
    "tests/host/web/test_browser",
    "tests/device/web/test_browser",
)

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


@pytest.fixture(scope="session")
def corpus():
    folder = os.environ.get("LUNGWATCH_CORPUS")
    if not folder:
        pytest.skip("LUNGWATCH_CORPUS is not set")
    data = Path(folder).resolve() / "data"
    assert data.is_dir(), f"LUNGWATCH_CORPUS is {folder}, which has no data folder"
    return data


@pytest.fixture(scope="session")
def program():
    def find(name):
        path = shutil.which(name) or shutil.which(name, path=f"/usr/sbin:{sys.prefix}/bin")
        return path or pytest.skip(f"{name} is not installed")

    return find


@pytest.fixture(scope="session")
def well(tmp_path_factory):
    return recording_file(tmp_path_factory.mktemp("simulated") / "well.wav")


@pytest.fixture(scope="session")
def wheezy(tmp_path_factory):
    return recording_file(tmp_path_factory.mktemp("simulated") / "wheezy.wav", seed=1, wheeze=0.5)


@pytest.fixture(scope="session")
def postgres():
    with Postgres(find_programs() or pytest.skip("PostgreSQL is not installed")) as server:
        yield server


@pytest.fixture
def database_url(request):
    """None for SQLite, unless the test is marked to run on another engine."""
    is_postgres = getattr(request, "param", None) == "postgresql"
    return request.getfixturevalue("postgres").new_database() if is_postgres else None


@pytest.fixture(scope="session")
def empty_clinic(tmp_path_factory):
    create_clinic(folder := tmp_path_factory.mktemp("empty"), broker_port=1)
    return folder


@pytest.fixture
def clinic(tmp_path, database_url, empty_clinic):
    if database_url:
        create_clinic(tmp_path / "clinic", broker_port=1, database_url=database_url)
    else:
        shutil.copytree(empty_clinic, tmp_path / "clinic")
    with Clinic(tmp_path / "clinic") as opened:
        yield opened


@pytest.fixture
def site(tmp_path, program):
    return Site(tmp_path, program("mosquitto"))


@pytest.fixture
def microphone(program, monkeypatch):
    """Not yet plugged in."""
    with VirtualMicrophone(program("pulseaudio")) as running:
        for name, value in running.variables.items():
            monkeypatch.setenv(name, value)
        yield running


@pytest.fixture
def pi_network(program, monkeypatch):
    """A private bus, with stand-ins for NetworkManager and systemd. The radio is on."""
    with SystemBus(program("dbus-daemon")) as bus:
        monkeypatch.setenv("LUNGWATCH_WIFI_BUS", bus.address)
        monkeypatch.setattr("lungwatch_device.network.network_manager._POLL_S", 0.002)
        yield bus.system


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


def _fail_if_skipped(report):
    if IN_CI and report.skipped:
        report.outcome = "failed"
        report.longrepr = f"With CI=true a skip is a failure: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_if_skipped((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_if_skipped((yield))


def pytest_terminal_summary(terminalreporter):
    if terminalreporter.stats.get("skipped"):
        terminalreporter.write_line(HOW_TO_RUN_ALL)


def pytest_collection_modifyitems(items):
    """The longest files start first, so that no process is left to finish one alone."""
    items.sort(key=lambda item: not item.nodeid.startswith(_LONGEST))
