"""Flow figures: python -m tests.benchmarks.flow DATA"""

import sys
import time
import tracemalloc
from pathlib import Path
from tempfile import TemporaryDirectory

import edfio
import numpy as np

import lungwatch
from tests import flow_data
from tests.processes import in_process


def ventilators(data, folder):
    print("Log: F1 and median volume error, plain | with offset and drift | with ripple")
    found = []
    for path in flow_data.ventilator_logs(data):
        log = flow_data.read_log(path)
        time_s = np.arange(len(log.flow_l_min)) / 50
        faults = (0, 6 + 4 * np.sin(time_s / 40), 3 * np.sin(2 * np.pi * 1.2 * time_s))
        found.append([flow_data.scored(log, folder / "log.csv", each) for each in faults])
        held_out = " (held out)" * path.name.startswith(flow_data.HELD_OUT)
        print(path.stem, *(f"{f1:.4f} {error:.2%} |" for f1, error in found[-1]), held_out)
    print("Mean", *(f"{f1:.4f} {error:.2%} |" for f1, error in np.mean(found, axis=0)))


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
        machines(Path(sys.argv[1]))
        paired(Path(sys.argv[1]))
        studies(Path(sys.argv[1]), Path(scratch))
        long_files(Path(scratch))
