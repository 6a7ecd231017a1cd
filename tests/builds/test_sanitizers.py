import os
import sys
import sysconfig

from tests.builds.package import ROOT, built_package
from tests.processes import run, succeed

_SANITIZED = ("-O1", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")


def test_the_kernels_tests_pass_under_the_address_and_undefined_behaviour_sanitizers(tmp_path):
    built_package(tmp_path, "gcc", *_SANITIZED, "-I", sysconfig.get_path("include"))
    libraries = (succeed("gcc", f"-print-file-name=lib{x}.so").strip() for x in ("asan", "ubsan"))
    variables = os.environ | {
        "PYTHONPATH": str(tmp_path),
        "LD_PRELOAD": " ".join(libraries),
        "ASAN_OPTIONS": "detect_leaks=0",
        "PYTHONMALLOC": "malloc",
        "PYTEST_ADDOPTS": "",
    }
    code = (
        "import sys, pytest, lungwatch._kernels._native as built; print(built.__file__);"
        "sys.exit(pytest.main(['-qs', '--confcutdir', 'tests/shared', "
        "'-m', 'not corpus', 'tests/shared/kernels']))"
    )
    result = run(sys.executable, "-c", code, cwd=ROOT, env=variables)
    assert result.returncode == 0, result.stdout[-3000:] + result.stderr[-3000:]
    assert result.stdout.startswith(str(tmp_path))
