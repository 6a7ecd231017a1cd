import os
import shutil
import sys
from pathlib import Path

from tests.processes import run

SCRIPT = Path(__file__).parents[1] / "deploy/prerequisites"


def test_without_apt_it_prints_one_line_for_all_that_is_missing(tmp_path):
    (tmp_path / "getconf").symlink_to(shutil.which("getconf"))
    result = run(SCRIPT, "absent-program", env={"PATH": str(tmp_path), "PYTHON": sys.executable})
    (line,) = result.stderr.splitlines()
    assert result.returncode == 1
    assert "sudo apt-get install gcc libc6-dev" in line
    assert line.endswith(" absent-program")


def test_an_old_python_is_named():
    result = run(SCRIPT, env=os.environ | {"PYTHON": "false"})
    assert (result.returncode, "Python 3.11 or later" in result.stderr) == (1, True)
