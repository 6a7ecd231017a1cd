"""Figures with 95% intervals, from resampling people: one person's recordings are alike."""

from collections import defaultdict

import numpy as np
from sklearn.metrics import roc_auc_score

RESAMPLES = 500


def share(rows):
    return rows[:, 0].mean()


def sensitivity(rows):
    return rows[rows[:, 0] == 1, 1].mean()


def specificity(rows):
    return 1 - rows[rows[:, 0] == 0, 1].mean()


def challenge_score(rows):
    """SPRSound's: the mean of the arithmetic and harmonic means of the two above."""
    se, sp = sensitivity(rows), specificity(rows)
    return ((se + sp) / 2 + 2 * se * sp / (se + sp)) / 2


def area(rows):
    """Rows are (truth, call, score)."""
    return roc_auc_score(rows[:, 0], rows[:, 2])


def report(name, rows, *measures):
    """Each row starts with its person."""
    by_person = defaultdict(list)
    for person, *values in rows:
        by_person[person].append(values)
    groups = [np.array(values, float) for values in by_person.values()]
    picks = np.random.default_rng(0).integers(len(groups), size=(RESAMPLES, len(groups)))
    print(f"{name}: {len(rows)} from {len(groups)} people")
    for measure in measures:
        resampled = [measure(np.vstack([groups[i] for i in pick])) for pick in picks]
        low, high = np.nanpercentile(resampled, [2.5, 97.5])
        print(f"    {measure.__name__} {measure(np.vstack(groups)):.3f} ({low:.2f} to {high:.2f})")
