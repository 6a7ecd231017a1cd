"""The instruction set that the kernels use. LUNGWATCH_KERNELS=portable forces the portable C."""

import os

from lungwatch.kernels._native import ffi, lib

_IS_PORTABLE = os.environ.get("LUNGWATCH_KERNELS") == "portable"
# The table of inner loops, `lw_loops`, that is passed to each kernel.
chosen = lib.lw_plain_loops() if _IS_PORTABLE else lib.lw_fastest_loops()


def name() -> str:
    """avx2, neon or portable."""
    return str(ffi.string(lib.lw_loops_name(chosen)), "ascii")
