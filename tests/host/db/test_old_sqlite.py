"""A clinic on real old SQLites, which `CI=true make test` installs."""

import os
import sys
from pathlib import Path

import pytest

from tests.processes import LUNGWATCH, run, succeed

ROOT = Path(__file__).parents[3]
# Between them they migrate an old clinic, store readings, and raise and close alerts.
ON_THE_OLDEST = (
    "tests/host/db/test_database.py",
    "tests/host/worker/test_ingest.py",
    "tests/host/web/test_alert_work.py",
    "tests/formats/test_clinic_5.py",
    "tests/formats/test_release_clinic.py::test_a_clinic_keeps_every_row_and_value",
)


# A Python that was built against a later SQLite will not load without these. Nothing calls them.
NEVER_CALLED = """
void sqlite3_serialize(void) { __builtin_trap(); }
void sqlite3_deserialize(void) { __builtin_trap(); }
"""


def with_sqlite(version, scratch):
    if not (folder := Path(sys.prefix) / f"sqlite-{version}/lib").is_dir():
        pytest.skip(f"SQLite {version} is not installed")
    filler = scratch / "filler.so"
    succeed("cc", "-shared", "-fPIC", "-x", "c", "-o", filler, "-", input=NEVER_CALLED)
    preloaded = f"{folder}/libsqlite3.so.0 {filler}"
    variables = os.environ | {"LD_PRELOAD": preloaded, "PYTEST_ADDOPTS": ""}
    asked = (sys.executable, "-c", "import sqlite3; print(sqlite3.sqlite_version)")
    if succeed(*asked, env=variables).strip() != version:
        pytest.skip("this Python has its own SQLite built in")
    return variables


@pytest.mark.parametrize("command", [("serve", "--port", "0"), ("alerts",)])
def test_one_that_is_too_old_is_refused_at_the_start(clinic, command, tmp_path):
    variables = with_sqlite("3.32.3", tmp_path)
    result = run(LUNGWATCH, *command, "--clinic", clinic.folder, env=variables, timeout=120)
    assert result.returncode == 1
    assert "needs SQLite 3.33 or later, and this is 3.32.3" in result.stderr


def test_the_clinic_works_on_the_oldest_that_it_takes(tmp_path):
    options = ("-q", "-p", "no:cacheprovider", f"--basetemp={tmp_path}/inner", "-knot postgres")
    command = (sys.executable, "-m", "pytest", *options, *ON_THE_OLDEST)
    result = run(*command, env=with_sqlite("3.33.0", tmp_path), cwd=ROOT)
    assert result.returncode == 0, result.stdout


def test_no_statement_needs_a_later_one():
    """RETURNING came with 3.35, and a statement that no test above reaches could hold it."""
    sources = [*(ROOT / "host_tools").rglob("*.py"), *(ROOT / "device").rglob("*.py")]
    words = (".returning(", " RETURNING ")
    assert [x.name for x in sources if any(word in x.read_text() for word in words)] == []
