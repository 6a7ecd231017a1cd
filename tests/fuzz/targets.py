"""What is fuzzed. A target's module is imported late, so that Atheris can instrument it."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from random import Random

TARGETS = {
    "frames": "streams",
    "wav": "streams",
    "sound": "streams",
    "bundle": "updates",
    "model": "models",
    "baseline": "documents",
    "message": "documents",
    "table": "flow_logs",
    "labchart": "flow_logs",
    "pb840": "flow_logs",
    "edf": "flow_logs",
    "labels": "texts",
    "patients": "texts",
    "configuration": "texts",
}


@dataclass(frozen=True)
class Target:
    seeds: list[bytes]
    run: Callable[[bytes], object]  # may raise InputError, and nothing else
    mutate: Callable[[bytes, Random], bytes]


def target_named(name, scratch):
    return getattr(import_module(f"tests.fuzz.{TARGETS[name]}"), name)(scratch)
