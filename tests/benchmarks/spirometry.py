"""Forced expiration: python -m tests.benchmarks.spirometry DATA"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from lungwatch.files.flow_logs import read_flow
from lungwatch.flow.spirometry import measure_blows
from lungwatch.flow.spirometry.recognition import blows_are_positive
from tests import flow_data
from tests.spirometry_data import CONDITIONS, TOLERANCES, standard_curves


def accuracy(curves):
    print("The worst error, and the worst as a share of the tolerance")
    for name, change in CONDITIONS.items():
        found = [(each, *measure_blows(change(each).flow)) for each in curves]
        cells = []
        for figure in TOLERANCES:
            known = [(curve, blow) for curve, blow in found if figure in curve.answers]
            error = max(abs(getattr(b, figure) - c.answers[figure]) for c, b in known)
            share = max(c.errors(b)[figure] for c, b in known)
            cells.append(f"{figure} {error:.3f} ({share:.0%}) of {len(known)}")
        print(f"{name}: {', '.join(cells)}")


def clipping(curves):
    for share in (0.5, 0.7, 0.8, 0.9, 0.95):
        cut = [replace(x, outward=x.outward.clip(max=share * x.outward.max())) for x in curves]
        blows = [(each, measure_blows(each.flow)[0]) for each in cut]
        missed = [curve.name for curve, blow in blows if "clipped" not in blow.faults]
        print(f"Clipped at {share:.0%} of the peak: missed in {len(missed)}", *missed)
    for share in (0.5, 0.7, 0.9, 2):
        cut = [replace(x, outward=x.outward.clip(max=share * x.outward.max())) for x in curves]
        noisy = [x.plus(noise_l_s=noise) for x in cut for noise in (0.004, 0.008, 0.015, 0.03)]
        found = sum("clipped" in measure_blows(each.flow)[0].faults for each in noisy)
        print(f"A limit at {share:.0%} of the peak, then noise: found in {found} of {len(noisy)}")
    over = sum(60 * each.outward.max() > 250 for each in curves)
    print(f"{over} of {len(curves)} pass an SFM3300's 250 L/min")


def breathing(data):
    paths = [*flow_data.ventilator_logs(data), *sorted((data / "resmed").glob("*BRP.edf"))]
    flows = [read_flow(each) for each in (*paths, data / "labchart" / "export.txt")]
    print(f"{sum(len(measure_blows(each)) for each in flows)} blows in {len(flows)} whole logs")
    parts = [x.between(at, at + 60) for x in flows for at in np.arange(0, x.time_s[-1] - 60, 60)]
    for command, is_expected in (("flow", False), ("spirometry", True)):
        wrong = sum(blows_are_positive(x, is_expected=is_expected) is not None for x in parts)
        print(f"`{command}` finds a blow in {wrong} of their {len(parts)} minutes, taken singly")


if __name__ == "__main__":
    standard = standard_curves(Path(sys.argv[1]))
    accuracy(standard)
    clipping(standard)
    breathing(Path(sys.argv[1]))
