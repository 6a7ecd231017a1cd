"""One target in one process. It goes on after an exception, and keeps an input for each place."""

import faulthandler
import os
import resource
import sys
import time
import traceback
import warnings
from contextlib import nullcontext
from pathlib import Path
from random import Random

from tests.fuzz.targets import target_named

_LONGEST_RUN_S, _MOST_MEMORY_MB, _LONGEST_INPUT, _POOL = 20, 1500, 1 << 18, 200


def _instrumenting():
    import atheris

    return atheris.instrument_imports(include=["lungwatch", "lungwatch_host", "lungwatch_micro"])


def _guided(target, is_taken, seconds, folder):
    import atheris

    def mutate(data, longest, seed):
        random = Random(seed)
        if random.random() < 0.15:
            return atheris.Mutate(data, longest)
        return target.mutate(data, random)[:longest]

    (inputs := folder / "inputs").mkdir(exist_ok=True)
    for number, seed in enumerate(target.seeds):
        (inputs / f"seed-{number}").write_bytes(seed)
    resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30))
    options = {
        "max_total_time": seconds,
        "timeout": _LONGEST_RUN_S,
        "rss_limit_mb": _MOST_MEMORY_MB,
        "max_len": _LONGEST_INPUT,
        "len_control": 0,
        "mutate_depth": 3,
        "artifact_prefix": f"{folder}/",
    }
    arguments = ["fuzz", *(f"-{key}={value}" for key, value in options.items()), str(inputs)]
    atheris.Setup(arguments, is_taken, custom_mutator=mutate)
    atheris.Fuzz()


def _unguided(target, is_taken, seconds, folder):
    """Under GCC's ASan, libFuzzer sees no coverage. This builds on whatever was not refused."""
    random, pool, end_s = Random(), list(target.seeds), time.monotonic() + seconds
    runs = taken = 0
    while time.monotonic() < end_s:
        data = target.mutate(random.choice(pool), random)[:_LONGEST_INPUT]
        (folder / "last-input").write_bytes(data)  # a sanitiser ends the process at once
        faulthandler.dump_traceback_later(10 * _LONGEST_RUN_S, exit=True)
        runs += 1
        if is_taken(data):
            taken += 1
            pool = [*pool[-_POOL:], data]
    print(f"Done {runs} runs in {seconds} second(s), {taken} not refused", file=sys.stderr)


def main(name, seconds, folder, is_sanitised):
    (scratch := folder / "scratch").mkdir(exist_ok=True)
    with nullcontext() if is_sanitised else _instrumenting():
        from lungwatch import InputError
        from lungwatch.kernels import _native

        target = target_named(name, scratch)
    assert not is_sanitised or b"__asan_report" in Path(_native.__file__).read_bytes()
    for seed in target.seeds:
        target.run(seed)  # one that is refused would leave the parser's depths untried
    places = set()

    def is_taken(data):
        try:
            target.run(data)
        except InputError:
            return False
        except Exception as error:  # noqa: BLE001
            steps = traceback.extract_tb(error.__traceback__)
            last = ([each for each in steps if "lungwatch" in each.filename] or steps)[-1]
            place = f"{type(error).__name__}-{Path(last.filename).stem}-{last.lineno}"
            if place not in places:
                places.add(place)
                (folder / place).write_bytes(data)
                print(f"FINDING {folder / place}: {str(error)[:150]!r}", file=sys.stderr)
                traceback.print_exc()
            return False
        return True

    # An overflow in NumPy only warns, and gives a wrong figure.
    warnings.simplefilter("error", RuntimeWarning)
    (_unguided if is_sanitised else _guided)(target, is_taken, seconds, folder)


main(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3]), "ASAN_OPTIONS" in os.environ)
