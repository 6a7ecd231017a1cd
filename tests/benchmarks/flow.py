"""Flow figures: python -m tests.benchmarks.flow DATA"""

import sys
import time
import tracemalloc
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import edfio
import numpy as np

import lungwatch
from lungwatch.flow import inspirations
from tests import flow_data
from tests.processes import in_process
from tests.spliced_breaths import SPLICES, splice
from tests.ventilator import KINDS, Ventilation, score, simulate


def ventilators(data, folder):
    print("Log: F1 and median volume error, plain | with offset and drift | with ripple")
    found = []
    for path in flow_data.ventilator_logs(data):
        log = flow_data.read_log(path)
        time_s = np.arange(len(log.flow_l_min)) / 50
        faults = (0, 6 + 4 * np.sin(time_s / 40), 3 * np.sin(2 * np.pi * 1.2 * time_s))
        found.append([flow_data.scored(log, folder / "log.csv", each) for each in faults])
        print(path.stem, *(f"{f1:.4f} {error:.2%} |" for f1, error in found[-1]))
    print("Mean", *(f"{f1:.4f} {error:.2%} |" for f1, error in np.mean(found, axis=0)))


def hardest_minutes(data):
    """A log's mean hides its hard parts."""
    scores = []
    for path in flow_data.ventilator_logs(data):
        log = flow_data.read_log(path)
        starts_s = np.array(log.starts_s)
        for at_s in range(0, len(log.flow_l_min) // 50 - 120, 120):
            own_s = starts_s[(starts_s > at_s) & (starts_s < at_s + 120)] - at_s
            flow = log.flow_l_min[50 * at_s : 50 * (at_s + 120)]
            scores.append(score(Ventilation(flow, own_s, np.ones(len(own_s)))).f1)
    print(f"The worst of {len(scores)} parts of two minutes: F1", np.sort(scores)[:4].round(3))


def left_out_logs(data):
    """Each threshold that the logs helped to set is chosen on six, and tried on the seventh."""
    logs = [flow_data.read_log(path) for path in flow_data.ventilator_logs(data)]
    truths = [
        Ventilation(x.flow_l_min, np.array(x.starts_s), np.ones(len(x.starts_s))) for x in logs
    ]
    for name, values in {
        "_TRIGGER_L_MIN": (3, 4.5, 6),
        "_OVER_RIPPLES": (1.25, 1.5, 2),
        "_SURE_RING_STEPS": (20, 25, 33),
        "_SWING_SHARE": (0.1, 0.25, 0.4),
        "_WAIT_STEPS": (10, 13, 17),
    }.items():
        f1 = np.empty((len(values), len(logs)))
        for row, value in enumerate(values):
            with patch.object(inspirations, name, value):
                f1[row] = [score(each).f1 for each in truths]
        chosen = (f1.sum(axis=1, keepdims=True) - f1).argmax(axis=0)
        left_out = f1[chosen, range(len(logs))].mean()
        print(name, values, f1.mean(axis=1).round(4), f"left out: {left_out:.4f}")


def hard_cases(data):
    def report(kind, cases):
        scores = np.array([score(each) for each in cases])
        errors = (f"{each:6.1%}" for each in np.abs(scores[:, 1:]).mean(axis=0))
        print(f"{kind:28} {scores[:, 0].mean():.3f} {scores[:, 0].min():.3f}", *errors)

    print("Mean and worst F1; mean error of the rate, tidal volume and minute ventilation")
    # The rules were made on seeds 0 to 7, in the middle 70% of each range.
    for kind in KINDS:
        report(kind, [simulate(kind, seed) for seed in range(200, 212)])
    logs = [flow_data.read_log(path) for path in flow_data.ventilator_logs(data)]
    for kind in SPLICES:
        report(kind, [splice(log, kind, seed) for log in logs for seed in (200, 201)])


def machines(data):
    for path in sorted((data / "resmed").glob("*BRP.edf")):
        ours, own = lungwatch.analyze_flow(path), edfio.read_edf(str(path).replace("BRP", "PLD"))
        rate, volume = (np.median(own.get_signal(f"{x}.2s").data) for x in ("RespRate", "TidVol"))
        print(f"{path.name}: rate {ours.rate_per_min}, its own {rate:.1f};", end=" ")
        print(f"{ours.tidal_volume_ml} mL, its own {1000 * volume:.0f}")
    path = data / "labchart" / "export.txt"
    marks_s, breaths = flow_data.labchart_marks_s(path), lungwatch.analyze_flow(path).breaths
    found = flow_data.matched(marks_s, [each.start_s for each in breaths])
    print(f"LabChart: {len(found)} of {len(marks_s)} marks, with {len(breaths)} breaths")


def long_files(folder):
    for hours in (1, 2, 4, 8):
        path = flow_data.write_table(folder / "long.csv", flow_data.quiet_breathing(3600 * hours))
        started_s = time.process_time()
        lungwatch.analyze_flow(path)
        taken_s = time.process_time() - started_s
        tracemalloc.start()
        lungwatch.analyze_flow(path)
        print(f"{hours} h at 50 Hz: {taken_s:.1f} s, {tracemalloc.get_traced_memory()[1] >> 20} MB")
        tracemalloc.stop()


def studies(data, folder):
    def run(title, rows, *options):
        table = folder / "groups.csv"
        table.write_text("\n".join(["file,group,person,start_s,end_s", *rows]))
        print(f"\n{title}\n{in_process('study', '--groups', table, *options)}")

    runs = [
        (path.name, mode, f"{path.name[:8]},{start_s},{end_s}")
        for path in flow_data.ventilator_logs(data)
        for mode, start_s, end_s in flow_data.read_log(path).modes()
    ]
    options = data / "ventmode", "--order", 8
    run("Ventilator logs by mode", map(",".join, runs), *options)
    kinds = (
        f"{x},{'set' if mode in ('vc', 'pc') else 'supported'},{rest}" for x, mode, rest in runs
    )
    run("Set against supported breaths", kinds, *options)
    random, rows = np.random.default_rng(0), []
    for group, angle in (("slow", 0.27), ("fast", 0.31), ("slow too", 0.27)):
        angles = random.normal(angle, 0.02, 20)
        print(
            f"Simulated, {group}: true first angle {angles.mean():.3f} ± {angles.std(ddof=1):.3f}"
        )
        for each in angles:
            flow = flow_data.with_poles([(each, 0.96), (1.03, 0.89)], len(rows))
            name = flow_data.write_table(folder / f"{len(rows)}.csv", flow, 25).name
            rows.append(f"{name},{group},{name}")
    run("Simulated groups", rows)


def paired(data):
    path = data / "paired" / "tracheal.csv"
    split = "--calibrate", "2.4-6.7", "--test", "6.7-10.1"
    options = "--rate", 10000, "--unit", "raw", "--inspiration", "positive", "--sweep"
    print(in_process("airflow", path, "--flow", path, *split, *options))


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        ventilators(Path(sys.argv[1]), Path(scratch))
        hardest_minutes(Path(sys.argv[1]))
        left_out_logs(Path(sys.argv[1]))
        hard_cases(Path(sys.argv[1]))
        machines(Path(sys.argv[1]))
        paired(Path(sys.argv[1]))
        studies(Path(sys.argv[1]), Path(scratch))
        long_files(Path(scratch))
