"""A simulated lung on a simulated ventilator, whose breaths are known.

The lung obeys the equation of motion: airway pressure + muscle pressure = R flow + volume / C.
Pressures are in cmH2O over PEEP. Flow is as the machine sees it, so it includes any leak.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lungwatch.flow.breaths import find_cycles
from lungwatch.flow.figures import figures_of, rate_per_min
from lungwatch.flow.trace import Flow
from tests.flow_data import matched

RATE_HZ = 50
_STEP_S = 0.005
_SHORTEST_EXPIRATION_S = 0.2
_TUBING_L_PER_CM = 0.001
_PEEP = 6
_OPEN_TUBE_L_S = 2.5
_PAUSED_S = 12.5  # a breath, and 10 s without airflow


@dataclass(frozen=True)
class Ventilator:
    mode: str = "pressure"  # or square, ramp, support, pav or cpap
    rate_per_min: float = 14  # of mandatory breaths, or as a backup
    inspiration_s: float = 0.9
    volume_l: float = 0.45
    pause_s: float = 0
    pressure: float = 14
    simv_support: float | None = None  # for breaths between the mandatory ones
    assist: float = 0.55  # the share of the work that PAV does
    cycle_share: float = 0.25  # of the peak flow, at which a supported breath ends
    trigger_l_min: float = 3
    bias_l_min: float = 5  # the most that can be drawn between breaths
    servo_hz: float = 4
    damping: float = 0.8
    inspiratory_leak_l_min: float = 0  # at 15 cmH2O, as past a cuff
    expiratory_gain: float = 1  # warm, wet air or a nebuliser makes more come out


@dataclass(frozen=True)
class Patient:
    resistance: float = 12  # cmH2O for 1 L/s
    compliance_l: float = 0.04
    obstruction: float = 1.3  # expiratory over inspiratory resistance
    rate_per_min: float = 18
    effort: float = 0
    effort_s: float = 0.8
    unevenness: float = 0.12  # the standard deviation of the log of an effort's strength
    waning_s: float | None = None  # the period of Cheyne-Stokes breathing
    sigh_share: float = 0
    reverse_delay_s: float | None = None  # efforts follow the machine's timed breaths by this
    heart_l_min: float = 0.5
    heart_per_min: float = 80
    coughs_per_min: float = 0


@dataclass(frozen=True)
class Circuit:
    leak_l_min: tuple[float, float] = (0, 0)  # at PEEP, in the first and the second half
    water_l_min: float = 0
    suction_s: float = 0
    disconnection_s: float = 0


@dataclass(frozen=True)
class Ventilation:
    flow_l_min: np.ndarray
    starts_s: np.ndarray
    volumes_ml: np.ndarray  # the most that had gone in, less the leak at PEEP


def _effort(strength, duration_s):
    """The muscles tighten for `duration_s`, and let go in a third of that."""
    part = np.arange(0, 1.35, _STEP_S / duration_s)
    letting_go = np.cos(np.pi / 2 * (part - 1) / 0.35) ** 2
    return strength * np.where(part < 1, np.sin(np.pi / 2 * part), letting_go)


def _add(pressure, at_s, shape):
    part = pressure[round(at_s / _STEP_S) :][: len(shape)]
    part += shape[: len(part)]


def _muscle_pressure(patient, time_s, random):
    beats = 2 * np.pi * patient.heart_per_min / 60 * (time_s + 0.1 * np.sin(time_s))
    heart = (np.sin(beats) + 0.3 * np.sin(2 * beats + 1)) / 1.2
    pressure = patient.heart_l_min / 60 * patient.resistance * heart
    at_s = 1.0
    while patient.reverse_delay_s is None and at_s < time_s[-1]:
        strength = patient.effort * random.lognormal(0, patient.unevenness)
        length = random.lognormal(0, 0.1)
        if patient.waning_s:
            strength *= max(0.35 + 0.65 * math.cos(2 * math.pi * at_s / patient.waning_s), 0)
        if random.random() < patient.sigh_share:
            strength, length = 4 * strength, 1.7 * length
        _add(pressure, at_s, _effort(strength, patient.effort_s * length))
        at_s += 60 / patient.rate_per_min * length
    for at_s in random.uniform(2, time_s[-1], round(patient.coughs_per_min * time_s[-1] / 60)):
        for peal in range(random.integers(1, 4)):
            _add(pressure, at_s + 0.45 * peal, _effort(-random.uniform(20, 50), 0.15))
    return pressure


def _set_flow_l_s(machine, mode, since_s):
    if since_s >= machine.inspiration_s:
        return 0.0
    mean = machine.volume_l / machine.inspiration_s
    last = 5 / 60
    return (
        mean
        if mode == "square"
        else mean + (mean - last) * (1 - 2 * since_s / machine.inspiration_s)
    )


def ventilate(machine, patient, circuit, random, duration_s=120):
    time_s = np.arange(0, duration_s, _STEP_S)
    muscles = _muscle_pressure(patient, time_s, random)
    standing_leak = np.interp(time_s, duration_s / 2 + np.array([0, 3]), circuit.leak_l_min) / 60
    mishap_s = time_s - 0.4 * duration_s
    is_open = (mishap_s > 0) & (mishap_s < circuit.disconnection_s)
    suction = 0.25 * ((mishap_s > 0) & (mishap_s < circuit.suction_s))
    omega, period_s = 2 * math.pi * machine.servo_hz, 60 / machine.rate_per_min
    volume = pressure = slope = lung = net = taken = peak = support = 0.0
    mode, changed_s, due_s = None, 0.0, 1.5
    flows, starts_s, volumes = [], [], []
    steps = zip(time_s.tolist(), standing_leak.tolist(), suction.tolist(), is_open, strict=True)
    for step, (now_s, leak, sucked, is_disconnected) in enumerate(steps):
        since_s = now_s - changed_s
        if mode is None:
            is_triggered = net > machine.trigger_l_min / 60
            if (
                since_s >= _SHORTEST_EXPIRATION_S
                and (is_triggered or now_s >= due_s)
                and not is_disconnected
            ):
                mode, support = machine.mode, machine.pressure
                if machine.simv_support is not None and now_s < due_s - 0.3 * period_s:
                    mode, support = "support", machine.simv_support
                else:
                    due_s = period_s + (now_s if machine.simv_support is None else due_s)
                if patient.reverse_delay_s is not None and not is_triggered:
                    strength = patient.effort * random.lognormal(0, patient.unevenness)
                    _add(
                        muscles,
                        now_s + patient.reverse_delay_s,
                        _effort(strength, patient.effort_s),
                    )
                changed_s, since_s, taken, peak = now_s, 0.0, 0.0, 0.0
                starts_s.append(now_s)
                volumes.append(0.0)
        elif mode in ("square", "ramp", "pressure"):
            if since_s >= machine.inspiration_s + machine.pause_s:
                mode, changed_s = None, now_s
        elif since_s > 2.5 or (
            since_s > 0.15 and net < (machine.cycle_share * peak if mode == "support" else 0.02)
        ):
            mode, changed_s = None, now_s

        resistance = patient.resistance * (0.7 + 0.4 * abs(lung))
        if lung < 0:
            resistance *= patient.obstruction
        recoil = volume / patient.compliance_l - float(muscles[step])
        tubing = 0.0
        if mode in ("square", "ramp"):
            lung += (_set_flow_l_s(machine, mode, since_s) - lung) * 0.3
            pressure, slope = recoil + resistance * lung, 0.0
        else:
            target = {None: 0, "cpap": 1}.get(mode, support)
            if mode == "pav":
                target = machine.assist * (taken / patient.compliance_l + resistance * max(lung, 0))
            slope += (omega * (target - pressure) - 2 * machine.damping * slope) * omega * _STEP_S
            pressure += slope * _STEP_S
            lung += ((pressure - recoil) / resistance - lung) * 0.3
            tubing = _TUBING_L_PER_CM * slope
            if mode is None:
                lung = min(lung, machine.bias_l_min / 60)
        volume += (lung - sucked) * _STEP_S
        over = max(pressure, 0)
        net = lung + tubing + leak * (math.sqrt(1 + over / _PEEP) - 1)
        if mode:
            net += machine.inspiratory_leak_l_min / 60 * math.sqrt(over / 15)
        if volumes:
            taken, peak = taken + net * _STEP_S, max(peak, net)
            volumes[-1] = max(volumes[-1], taken)
        flows.append(
            _OPEN_TUBE_L_S
            if is_disconnected
            else net * (machine.expiratory_gain if net < 0 else 1) + leak
        )

    each = round(1 / RATE_HZ / _STEP_S)
    flow = 60 * np.reshape(flows, (-1, each)).mean(axis=1)
    sloshing = np.sin(
        2 * np.pi * np.cumsum(random.normal(random.uniform(4, 9), 2, len(flow))) / RATE_HZ
    )
    flow += circuit.water_l_min * sloshing * np.where(flow < 3, 1, 0.3)
    flow += random.normal(0, 0.4, len(flow))
    return Ventilation(flow, np.array(starts_s), 1000 * np.array(volumes))


def _kinds(u):
    """What sets each kind apart, in the machine, the patient and the circuit. `u` draws a value."""
    any_set = ("square", "ramp", "pressure")[int(u(0, 30)) % 3]
    awake = {"effort": u(4, 9), "rate_per_min": u(14, 30), "effort_s": u(0.55, 0.9)}
    support = {"mode": "support", "pressure": u(6, 16), "rate_per_min": 3}
    unaided = {"mode": "cpap", "rate_per_min": 1, "trigger_l_min": 2}
    hungry = {"effort": u(14, 28), "effort_s": u(1.1, 1.6), "rate_per_min": u(12, 18)}
    short = {"inspiration_s": u(0.5, 0.8), "volume_l": u(0.25, 0.42), "rate_per_min": 8}
    bias = {"bias_l_min": u(4, 14)}
    # A trigger that works by pressure lets a good deal of flow pass.
    dull = {"trigger_l_min": 40, "bias_l_min": 35}
    leak = u(5, 30)
    return {
        "volume control, square": ({"mode": "square", "pause_s": u(0, 0.6)}, {}, {}),
        "volume control, ramp": ({"mode": "ramp", "pause_s": u(0, 0.6)}, {}, {}),
        "pressure control": ({"inspiration_s": u(0.7, 1.8)}, {}, {}),
        "pressure support": (support, awake, {}),
        "PAV": (
            {**support, "mode": "pav", "assist": u(0.3, 0.7)},
            {**awake, "unevenness": 0.4},
            {},
        ),
        "CPAP": (unaided, {**awake, "effort": u(7, 14)}, {}),
        "double triggering, volume": (
            {**short, **bias, "mode": ("square", "ramp")[int(u(0, 20)) % 2]},
            hungry,
            {},
        ),
        "double triggering, pressure": ({**short, **bias, "pressure": u(6, 16)}, hungry, {}),
        "double triggering, support": (
            {**support, **bias, "pressure": u(14, 22), "cycle_share": u(0.45, 0.7)},
            {
                **hungry,
                "effort": u(15, 30),
                "effort_s": u(1.4, 1.9),
                "resistance": u(4, 8),
                "compliance_l": u(0.012, 0.025),
            },
            {},
        ),
        "stacked breaths": (
            {"mode": any_set, "rate_per_min": u(22, 35), "inspiration_s": u(0.6, 1)},
            {
                "obstruction": u(2, 5),
                "compliance_l": u(0.05, 0.08),
                "effort": u(8, 16),
                "rate_per_min": u(25, 38),
                "effort_s": 0.6,
            },
            {},
        ),
        "ineffective efforts": (
            {**support, "pressure": u(14, 22), "trigger_l_min": u(3, 6), "bias_l_min": 8},
            {
                **awake,
                "effort": u(2, 5),
                "unevenness": 0.4,
                "obstruction": u(1.5, 3),
                "compliance_l": u(0.05, 0.08),
            },
            {},
        ),
        "auto-triggering": (
            {**support, "pressure": u(3, 10), "trigger_l_min": 2},
            {"effort": u(4, 9), "rate_per_min": u(7, 12), "heart_l_min": u(3, 6)},
            {},
        ),
        "SIMV": (
            {
                "mode": any_set,
                "rate_per_min": u(4, 9),
                "volume_l": u(0.5, 0.8),
                "pressure": 20,
                "simv_support": u(0, 3),
            },
            {"effort": u(2, 5), "rate_per_min": u(22, 36), "effort_s": u(0.45, 0.7)},
            {},
        ),
        "Cheyne-Stokes": (unaided, {**awake, "effort": u(12, 25), "waning_s": u(40, 80)}, {}),
        "sighs": (unaided, {**awake, "sigh_share": u(0.04, 0.2)}, {}),
        "flow starvation": (
            {"inspiration_s": u(1.2, 1.6), "pressure": u(6, 12), "mode": any_set},
            {"effort": u(10, 20), "effort_s": u(0.8, 1.1), "rate_per_min": u(15, 20)},
            {},
        ),
        "reverse triggering": (
            {"inspiration_s": u(1.3, 1.7)},
            {
                "effort": u(3, 10),
                "reverse_delay_s": u(0.6, 1),
                "effort_s": u(0.4, 0.7),
                "compliance_l": u(0.015, 0.035),
            },
            {},
        ),
        "constant leak": (support, awake, {"leak_l_min": (leak, leak)}),
        "inspiratory leak": (
            {"inspiratory_leak_l_min": u(10, 50), "simv_support": 2, "rate_per_min": 10},
            awake,
            {},
        ),
        "changing leak": (support, awake, {"leak_l_min": (u(0, 4), leak)}),
        "more out than in": (
            {"mode": any_set, "expiratory_gain": u(1.1, 1.6)},
            {"heart_l_min": u(0.5, 2.5)},
            {},
        ),
        "ringing": (
            {**dull, "servo_hz": u(1.4, 4), "damping": u(0.12, 0.35), "trigger_l_min": 200},
            {"compliance_l": u(0.008, 0.02), "resistance": u(6, 12)},
            {},
        ),
        "water in the tube": ({"mode": any_set}, {}, {"water_l_min": u(4, 20)}),
        "cardiogenic ripples": ({**dull, "mode": any_set}, {"heart_l_min": u(2, 9)}, {}),
        "coughs": (support, {**awake, "coughs_per_min": u(1, 5)}, {}),
        "suction": (support, awake, {"suction_s": u(5, 15)}),
        "disconnection": ({"mode": any_set}, {}, {"disconnection_s": u(4, 30)}),
    }


KINDS = tuple(_kinds(min))


def simulate(kind, seed, reach=1.0, duration_s=120):
    """Each setting is drawn from the middle of its range, of which `reach` is the share."""
    random = np.random.default_rng([seed, KINDS.index(kind)])

    def u(low, high):
        return low + (high - low) * (0.5 + reach * random.uniform(-0.5, 0.5))

    machine = Ventilator(
        rate_per_min=u(10, 20),
        inspiration_s=u(0.7, 1.2),
        volume_l=u(0.3, 0.65),
        pressure=u(10, 22),
        servo_hz=u(2, 6),
    )
    patient = Patient(resistance=u(7, 20), compliance_l=u(0.02, 0.06), heart_per_min=u(55, 120))
    of_machine, of_patient, of_circuit = _kinds(u)[kind]
    machine, patient = replace(machine, **of_machine), replace(patient, **of_patient)
    return ventilate(machine, patient, Circuit(**of_circuit), random, duration_s)


class Score(NamedTuple):
    """The errors are shares of the truth. A figure that is missing counts as 0."""

    f1: float
    rate_error: float
    volume_error: float
    ventilation_error: float


def score(truth):
    flow = Flow(np.arange(len(truth.flow_l_min)) / RATE_HZ, truth.flow_l_min)
    breathing = find_cycles(flow)
    figures = figures_of(breathing, flow)
    found_s = np.array([each.start_s for each in breathing.all_cycles if each.is_whole])
    # The end may cut a breath short, so one that starts near it need not be found.
    last_s = flow.time_s[-1] - 3
    pairs = sum(truth.starts_s[at] < last_s for at, _ in matched(truth.starts_s, found_s))
    is_sure = truth.starts_s < last_s
    f1 = 2 * pairs / (is_sure.sum() + max(pairs, (found_s < last_s).sum()))
    periods_s, volumes_ml = np.diff(truth.starts_s), truth.volumes_ml[is_sure]
    # As the docs define the rate, it leaves out pauses.
    rate = 60 / periods_s[periods_s < _PAUSED_S].mean()
    ventilation_l_min = 60 / periods_s.mean() * volumes_ml.mean() / 1000
    return Score(
        f1,
        (rate_per_min(breathing) or 0) / rate - 1,
        (figures.tidal_volume_ml or 0) / np.median(volumes_ml) - 1,
        (figures.minute_ventilation_l_min or 0) / ventilation_l_min - 1,
    )
