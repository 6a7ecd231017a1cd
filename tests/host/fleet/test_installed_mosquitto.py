"""Mosquittos unlike the one that the other tests run. Scripts stand in for them."""

import os
from pathlib import Path

import pytest

from lungwatch import InputError
from lungwatch_host.admin.creation import create_clinic
from lungwatch_host.fleet.broker import installed_mosquitto, supervisor
from lungwatch_host.fleet.broker.mosquitto import CONF, FILES_READ, write_broker_files
from lungwatch_host.folder.clinic import Clinic
from tests.processes import free_port

SHIPPED_RULES = Path(__file__).parents[3] / "deploy/clinic/apparmor-mosquitto"


@pytest.fixture
def clinic(tmp_path):
    create_clinic(tmp_path / "clinic [1]", free_port(), listen="127.0.0.1")
    with Clinic(tmp_path / "clinic [1]") as opened:
        yield opened


@pytest.fixture
def install(tmp_path, monkeypatch):
    """It says its version, and cannot open its configuration."""

    def installed(version):
        (program := tmp_path / "usr/sbin/mosquitto").parent.mkdir(parents=True)
        program.write_text(f"#!/bin/sh\necho 'mosquitto version {version}'\nexit 3\n")
        program.chmod(0o755)
        monkeypatch.setenv("PATH", f"{program.parent}:{os.environ['PATH']}")

    return installed


@pytest.fixture
def profile(tmp_path, monkeypatch):
    monkeypatch.setattr(installed_mosquitto, "_APPARMOR", tmp_path)
    return tmp_path / "mosquitto"


def acl_lines(clinic):
    write_broker_files(clinic)
    return [x for x in (clinic.folder / CONF).read_text().splitlines() if "acl_file" in x]


@pytest.mark.parametrize("version", ["2.0.11", "2.1.2", "unknown"])
def test_every_version_2_is_given_the_option(clinic, install, version):
    install(version)
    assert acl_lines(clinic) == [f"acl_file {clinic.folder}/mosquitto.acl"]


def test_a_later_version_is_given_the_plugin_and_never_runs_without_an_acl(
    clinic, install, tmp_path
):
    install("3.0.0")
    with pytest.raises(InputError, match=r"needs the plugin mosquitto_acl_file\.so"):
        write_broker_files(clinic)
    (plugin := tmp_path / "usr/lib/x86_64-linux-gnu/mosquitto_acl_file.so").parent.mkdir(
        parents=True
    )
    plugin.touch()
    assert acl_lines(clinic) == [
        f"global_plugin {plugin}",
        f"plugin_opt_acl_file {clinic.folder}/mosquitto.acl",
    ]


@pytest.mark.parametrize("is_confined", [True, False])
def test_a_broker_that_apparmor_may_have_stopped_gets_its_rules_named(
    clinic, install, profile, caplog, monkeypatch, is_confined
):
    install("2.0.22")
    monkeypatch.setattr(supervisor, "_STARTING_S", 60)
    if is_confined:
        profile.touch()
    with pytest.raises(InputError, match="would not start"), supervisor.running_mosquitto(clinic):
        pass
    assert (r'/clinic \[1\]/broker.key" r,' in caplog.text) == is_confined
    assert ("apparmor_parser --replace" in caplog.text) == is_confined


def test_the_rules_cover_every_file_that_the_broker_is_told_to_read_and_no_secret(clinic, profile):
    conf = (clinic.folder / CONF).read_text()
    named = {x.rpartition("/")[2] for x in conf.splitlines() if str(clinic.folder) in x}
    assert {CONF, *named} == {name.partition("/")[0] for name in FILES_READ}
    profile.touch()
    remedy = installed_mosquitto.apparmor_remedy(
        Path("/var/lib/lungwatch-clinic/clinic"), FILES_READ
    )
    assert remedy.splitlines()[1:-1] == SHIPPED_RULES.read_text().splitlines()[1:]
