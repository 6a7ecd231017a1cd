"""Describes the kernels to cffi. The package's build runs this from the project's root."""

from pathlib import Path

from cffi import FFI

KERNELS = Path("shared/kernels")
# A fused multiply-add rounds once where other processors round twice.
FLAGS = ["-std=c99", "-O3", "-ffp-contract=off", "-Wall", "-Wextra"]

header = (KERNELS / "kernels.h").read_text(encoding="utf-8")
builder = FFI()
builder.cdef("\n".join(line for line in header.splitlines() if not line.startswith("#")))
builder.set_source(
    "lungwatch.kernels._native",
    '#include "kernels.h"',
    sources=sorted(path.as_posix() for path in KERNELS.glob("*.c")),
    depends=sorted(path.as_posix() for path in KERNELS.glob("*.h")),
    include_dirs=[KERNELS.as_posix()],
    libraries=["m"],
    extra_compile_args=FLAGS,
)
