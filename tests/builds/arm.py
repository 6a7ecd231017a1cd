"""Running Lungwatch on an emulated ARM processor. `make arm` unpacks the userlands."""

import sys
from dataclasses import dataclass
from pathlib import Path

from tests.builds.package import built_package


@dataclass(frozen=True)
class Arm:
    name: str
    compiler: tuple
    qemu: tuple

    @property
    def userland(self):
        return Path(sys.prefix) / "arm" / self.name

    def python(self, folder, *qemu_options):
        """Builds the package in `folder`, and returns the command that runs Python with it."""
        include = self.userland / "usr/include"
        (headers,) = include.glob("python3.*")
        built_package(folder, *self.compiler, "-I", headers, "-idirafter", include)
        variables = f"PYTHONPATH={folder},PYTHONHOME={self.userland}/usr"
        python = self.userland / "usr/bin" / headers.name
        return [*self.qemu, "-L", self.userland, "-E", variables, *qemu_options, python]


PROCESSORS = [
    Arm("arm64", ("aarch64-linux-gnu-gcc",), ("qemu-aarch64", "-cpu", "cortex-a53")),
    # For ARMv6, as Raspberry Pi OS builds, so that NEON must be found at run time.
    Arm(
        "armhf",
        ("arm-linux-gnueabihf-gcc", "-marm", "-march=armv6+fp"),
        ("qemu-arm", "-cpu", "cortex-a7"),
    ),
]
