"""The time and memory that reading a patient list takes, at the limits of its size.

python -m tests.benchmarks.patient_lists

Each list is read in a new process. The memory is that process's peak, with Python and our imports.
"""

import multiprocessing
import resource
import time

from lungwatch.limits import MAX_LISTED_PATIENTS, MAX_PATIENT_LIST_BYTES
from lungwatch_host.clinic.patient_lists.sheet import read_sheet

_HEADINGS = b"Name,Date of birth,MRN,Phone\n"


def patients(count):
    rows = (f"Simulated {n},1960-03-25,{n:06},0123 456\n" for n in range(count))
    return _HEADINGS + "".join(rows).encode()


def padded(empty_row):
    return patients(1) + empty_row * ((MAX_PATIENT_LIST_BYTES - 100) // len(empty_row))


def measure(data):
    started_s = time.process_time()
    count = len(read_sheet(data, "", time.time()).entries)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return f"{count} read in {time.process_time() - started_s:.2f} s, {peak_mb:.0f} MB"


def main():
    lists = {
        "One patient": patients(1),
        "1 MB of empty lines": padded(b"\n"),
        "1 MB of empty cells": padded(b",,,\n"),
        "A full list": patients(MAX_LISTED_PATIENTS),
    }
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        for name, data in lists.items():
            print(f"{name}: {pool.apply(measure, [data])}")


if __name__ == "__main__":
    main()
