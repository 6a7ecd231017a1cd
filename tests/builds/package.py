"""A copy of the `lungwatch` package whose kernels another compiler, or other flags, built."""

import os
import runpy
import shutil
import sysconfig
from contextlib import chdir, redirect_stdout
from pathlib import Path

from tests.processes import succeed

ROOT = Path(__file__).parents[2]
_SANITISED = ("-O1", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")


def built_package(folder, *compiler):
    """Returns the folder to put on the path."""
    ignored = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(ROOT / "shared/lungwatch", folder / "lungwatch", ignore=ignored)
    with chdir(ROOT), redirect_stdout(None):
        recipe = runpy.run_path("shared/kernels/build.py")
        recipe["builder"].emit_c_code(str(folder / "native.c"))
        sources = [folder / "native.c", *sorted(recipe["KERNELS"].glob("*.c"))]
        flags = ["-shared", "-fPIC", "-Werror", *recipe["FLAGS"], "-I", recipe["KERNELS"]]
        module = folder / "lungwatch/kernels/_native.abi3.so"
        succeed(compiler[0], *flags, *compiler[1:], *sources, "-lm", "-o", module)
    return folder


def with_sanitised_kernels(folder):
    """Returns the variables under which Python uses them."""
    built_package(folder, "gcc", *_SANITISED, "-I", sysconfig.get_path("include"))
    libraries = (succeed("gcc", f"-print-file-name=lib{x}.so").strip() for x in ("asan", "ubsan"))
    return {
        "PYTHONPATH": os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")]),
        "LD_PRELOAD": " ".join(libraries),
        "ASAN_OPTIONS": "detect_leaks=0:quarantine_size_mb=16:malloc_context_size=0",
    }
