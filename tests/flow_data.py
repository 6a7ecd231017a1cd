"""The public flow recordings with their labels, and flows whose truth is known."""

import csv
import re
from dataclasses import dataclass
from itertools import groupby

import numpy as np

import lungwatch

MODES = ("vc", "pc", "ps", "pav", "cpap_sbt")


@dataclass
class VentilatorLog:
    flow_l_min: np.ndarray
    starts_s: list
    labels: list  # one for each start; None where the publishers gave none

    def modes(self, least_s=120):
        """Runs of one mode, as (mode, start_s, end_s)."""

        def mode_of(breath):
            return next((x for x in MODES if breath[1] and breath[1].get(x) == "1"), None)

        for mode, run in groupby(zip(self.starts_s, self.labels, strict=True), mode_of):
            starts_s = [start_s for start_s, _ in run]
            if mode and starts_s[-1] - starts_s[0] >= least_s:
                yield mode, starts_s[0], starts_s[-1]


def ventilator_logs(data):
    return sorted((data / "ventmode").glob("*[0-9].csv"))


def read_log(path):
    with path.with_suffix(".labels.csv").open() as file:
        labels = {int(row["vent BN"]): row for row in csv.DictReader(file)}
    flow, starts_s, numbers = [], [], []
    for line in path.read_text().replace("\0", "").splitlines():
        if mark := re.match(r"BS, S:(\d+)", line):
            starts_s.append(len(flow) / 50)
            numbers.append(int(mark[1]))
        elif row := re.match(r"(-?[\d.]+), ", line):
            flow.append(float(row[1]))
    return VentilatorLog(np.array(flow), starts_s, [labels.get(each) for each in numbers])


def write_table(path, flow_l_min, rate_hz=50):
    rows = (f"{at / rate_hz:.4f},{each:.3f}" for at, each in enumerate(flow_l_min.tolist()))
    path.write_text("time_s,flow_l_min\n" + "\n".join(rows))
    return path


def matched(true_s, found_s, within_s=0.3):
    """Pairs of indices, with neither used twice."""
    pairs, at = [], 0
    for index, time_s in enumerate(true_s):
        while at < len(found_s) and found_s[at] < time_s - within_s:
            at += 1
        if at < len(found_s) and found_s[at] <= time_s + within_s:
            pairs.append((index, at))
            at += 1
    return pairs


def scored(log, path, added=0):
    """F1 and the median volume error, on the flow alone."""
    breaths = lungwatch.analyze_flow(write_table(path, log.flow_l_min + added)).breaths
    pairs = matched(log.starts_s, [each.start_s for each in breaths])
    errors = [
        abs(breaths[found].volume_ml / max(float(log.labels[true]["TVi"]), 1) - 1)
        for true, found in pairs
        if log.labels[true]
    ]
    return 2 * len(pairs) / (len(breaths) + len(log.starts_s)), float(np.median(errors))


def labchart_marks_s(path):
    rows = [line for line in path.read_text().splitlines() if "=" not in line]
    return [at / 100 for at, row in enumerate(rows) if "INSPI" in row]


def quiet_breathing(duration_s=60, rate_per_min=15, volume_ml=500, rate_hz=50):
    """A third of each breath in, 42% out, then rest. The first starts at 1 s."""
    part = (np.arange(round(duration_s * rate_hz)) / rate_hz - 1) * rate_per_min / 60 % 1
    inward = np.sin(np.pi * part * 3) * 3
    outward = -np.sin(np.pi * (part - 1 / 3) / 0.42) / 0.42
    shape = np.select([part < 1 / 3, part < 1 / 3 + 0.42], [inward, outward])
    return shape * np.pi / 2 * volume_ml / 1000 * rate_per_min


def with_poles(poles, seed, duration_s=300):
    """Noise through poles given as (angle_rad, radius), at 25 Hz."""
    from scipy.signal import lfilter

    a = np.poly([radius * np.exp(sign * angle) for angle, radius in poles for sign in (1j, -1j)])
    flow = lfilter([1], a.real, np.random.default_rng(seed).normal(size=duration_s * 25))
    return 20 * flow / flow.std()


def volume_of(flow_l_min, rate_hz=50):
    """In mL, from 0."""
    return np.concatenate([[0], np.cumsum(flow_l_min[1:] + flow_l_min[:-1]) / 2]) / 0.06 / rate_hz


def write_columns(path, heading, *columns, rate_hz=50, decimals=3):
    table = np.column_stack([np.arange(len(columns[0])) / rate_hz, *columns])
    forms = ["%.4f", *[f"%.{decimals}f"] * len(columns)]
    np.savetxt(path, table, forms, ",", header=heading, comments="", encoding="utf-8")
    return path


def edf_bytes(signals, data, version="0", reserved="", record_s=1):
    """Each signal is (label, unit, low, high, digital low, digital high, samples, reserved)."""
    opening = [version, "X", "X", "01.01.26", "00.00.00", 256 * (len(signals) + 1), reserved]
    opening += [len(data), record_s, len(signals)]
    cells = list(zip(opening, (8, 80, 80, 8, 8, 8, 44, 8, 8, 4), strict=True))
    rows = [(label, "", *middle, "", samples, last) for label, *middle, samples, last in signals]
    for at, width in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
        cells += [(row[at], width) for row in rows]
    return "".join(str(x).ljust(width) for x, width in cells).encode() + b"".join(data)
