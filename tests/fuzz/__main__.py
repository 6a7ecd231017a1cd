"""Fuzzes each parser in turn, for a bounded time. Fails if any input is more than refused."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.builds.package import ROOT, with_sanitised_kernels
from tests.fuzz.targets import TARGETS, target_named


def _fuzz(name, seconds, folder, variables):
    """In a process of its own, since libFuzzer ends the one that it runs in."""
    folder.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, "-m", "tests.fuzz.session", name, str(seconds), folder]
    with (folder / "log").open("w") as log:
        ended = subprocess.run(command, cwd=ROOT, env=os.environ | variables, stderr=log)
    lines = (folder / "log").read_text(errors="replace").splitlines()
    findings = [line for line in lines if line.startswith(("FINDING", "SUMMARY"))]
    done = next((line for line in lines if line.startswith("Done ")), f"stopped; see {folder}/log")
    print(f"{name}: {done}", *findings, sep="\n  ", flush=True)
    return ended.returncode == 0 and not findings


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=", ".join(TARGETS))
    parser.add_argument("--seconds", type=int, default=60, help="for each target (60)")
    parser.add_argument("--sanitised", action="store_true", help="kernels with ASan and UBSan")
    parser.add_argument("--out", type=Path, help="keeps logs, findings and inputs to go on from")
    parser.add_argument("--replay", type=Path, metavar="FILE", help="runs one input of one target")
    given = parser.parse_args()
    if unknown := set(given.targets) - set(TARGETS):
        parser.error(f"no target {', '.join(unknown)}; there are {', '.join(TARGETS)}")
    if given.seconds < 1 or (given.replay and len(given.targets) != 1):
        parser.error("--seconds is 1 or more, and --replay takes one target")
    with tempfile.TemporaryDirectory() as scratch:
        if given.replay:
            target_named(given.targets[0], Path(scratch)).run(given.replay.read_bytes())
            return True
        out = (given.out or Path(tempfile.mkdtemp(prefix="lungwatch-fuzz-"))).absolute()
        variables = with_sanitised_kernels(Path(scratch)) if given.sanitised else {}
        passed = [_fuzz(x, given.seconds, out / x, variables) for x in given.targets or TARGETS]
        return all(passed)


sys.exit(0 if main() else 1)
