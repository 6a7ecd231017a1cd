"""The package as users get it: outside the checkout, in an environment never activated."""

import os
import shutil
import sys
from pathlib import Path

import pytest

from tests.processes import json_lines, run, succeed
from tests.system.demo_checks import assert_demo_agrees_with_analyze, three_real_recordings

pytestmark = [pytest.mark.install, pytest.mark.loop, pytest.mark.corpus, pytest.mark.timeout(900)]

PROJECT = Path(__file__).parents[2]
BARE = {"PATH": os.defpath}


@pytest.fixture
def source(tmp_path, program):
    """A repository of the working tree, so that uncommitted work is tested too."""
    git, copy = program("git"), tmp_path / "source"
    ignored = shutil.ignore_patterns(".git", ".venv", ".*_cache", "build", "dist")
    shutil.copytree(PROJECT, copy, ignore=ignored)
    who = ("-c", "user.name=Test", "-c", "user.email=test@example.invalid")
    for step in (["init"], ["add", "."], [*who, "commit", "--no-gpg-sign", "-m", "Copy"]):
        succeed(git, *step, cwd=copy)
    succeed(git, "clean", "-fdx", cwd=copy)
    return copy


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    """The tests share its libraries, which take long to install."""
    succeed(sys.executable, "-m", "venv", "--without-pip", folder := tmp_path_factory.mktemp("env"))
    return folder


def install(folder, requirement):
    pip = (sys.executable, "-m", "pip", "--python", folder / "bin/python")
    succeed(*pip, "uninstall", "--yes", "lungwatch")
    succeed(*pip, "install", "--no-compile", requirement)
    return folder / "bin/lungwatch"


def test_from_a_wheel(tmp_path, source, corpus, environment):
    succeed(sys.executable, "-m", "build", source, "--outdir", tmp_path / "dist")
    shutil.rmtree(source)
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    files, where = three_real_recordings(corpus), {"cwd": tmp_path, "env": BARE}

    lungwatch = install(environment, wheel)
    printed = succeed(lungwatch, "analyze", files[0], "--json", "--plot", "a.png", **where)
    assert json_lines(printed)[0]["quality"]["usable"]
    assert succeed(lungwatch.with_name("lungwatch-device"), "--version", **where)
    (line,) = run(lungwatch, "demo", **where).stderr.splitlines()
    assert "lungwatch[host]" in line

    assert_demo_agrees_with_analyze(install(environment, f"{wheel}[host]"), files, **where)
    pages = environment.glob("lib/*/site-packages/lungwatch_host/web/*/*")
    assert {"style.css", "live.js", "patient.html"} <= {page.name for page in pages}


@pytest.mark.slow
def test_from_a_git_url(tmp_path, source, corpus, environment):
    lungwatch = install(environment, f"lungwatch[host] @ git+file://localhost{source}")
    shutil.rmtree(source)
    assert_demo_agrees_with_analyze(
        lungwatch, three_real_recordings(corpus), cwd=tmp_path, env=BARE
    )
