"""A copy of the `lungwatch` package whose kernels another compiler, or other flags, built."""

import runpy
import shutil
from contextlib import chdir, redirect_stdout
from pathlib import Path

from tests.processes import succeed

ROOT = Path(__file__).parents[2]


def built_package(folder, *compiler):
    """Returns the folder to put on the path."""
    ignored = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(ROOT / "shared/lungwatch", folder / "lungwatch", ignore=ignored)
    with chdir(ROOT), redirect_stdout(None):
        recipe = runpy.run_path("shared/kernels/build.py")
        recipe["builder"].emit_c_code(str(folder / "native.c"))
        sources = [folder / "native.c", *sorted(recipe["KERNELS"].glob("*.c"))]
        flags = ["-shared", "-fPIC", "-Werror", *recipe["FLAGS"], "-I", recipe["KERNELS"]]
        module = folder / "lungwatch/_kernels/_native.abi3.so"
        succeed(compiler[0], *flags, *compiler[1:], *sources, "-lm", "-o", module)
    return folder
