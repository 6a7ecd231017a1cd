"""Hard cases made of a real ventilator log's breaths, cut apart, rescaled and joined again."""

import numpy as np

from tests.ventilator import RATE_HZ, Ventilation

_ML = 1000 / 60 / RATE_HZ


def _inspired_ml(breath):
    return np.cumsum(breath).max() * _ML


def _doubled(breath, random):
    """The inspiration twice, with the machine's shortest wait between them."""
    turn = np.cumsum(breath).argmax() + 1
    wait, share = np.full(RATE_HZ // 5, random.uniform(1, 10)), random.uniform(0.6, 1)
    again = np.concatenate([share * breath[:turn], (1 + share) * breath[turn:]])
    return [np.concatenate([breath[:turn], wait]), again]


def _rested(breath, random):
    """More comes out than went in, and then the heart moves a little air."""
    rest = 1.5 * np.sin(np.arange(random.integers(30, 90)) * 2 * np.pi * 1.4 / RATE_HZ)
    return [np.concatenate([np.where(breath < 0, 1.35 * breath, breath), rest])]


SPLICES = {
    "each breath doubled": _doubled,
    "two in three shrunk": lambda x, random: [x * random.choice([1, 0.15, 0.3])],
    "twice as quick": lambda x, random: [x[::2]],
    "a third of the size": lambda x, random: [x / 3],
    "40% of the air lost": lambda x, random: [np.where(x < 0, 0.6 * x, x)],
    "35% more out, and a rest": _rested,
}


def splice(log, kind, seed, count=80):
    """From `count` breaths in a row, of those that are plainly one breath in and out."""
    random = np.random.default_rng(seed)
    breaths = np.split(log.flow_l_min, np.rint(np.array(log.starts_s) * RATE_HZ).astype(int))[1:-1]
    plain = [
        x for x in breaths if _inspired_ml(x) > 200 and abs(x.sum()) * _ML < _inspired_ml(x) / 3
    ]
    first = random.integers(max(len(plain) - count, 1))
    parts = [part for x in plain[first : first + count] for part in SPLICES[kind](x, random)]
    starts_s = np.cumsum([RATE_HZ, *map(len, parts[:-1])]) / RATE_HZ
    flow = np.concatenate([np.zeros(RATE_HZ), *parts])
    return Ventilation(flow, starts_s, np.array([_inspired_ml(each) for each in parts]))
