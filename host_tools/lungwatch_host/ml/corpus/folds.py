"""Folds that share no person."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable

from lungwatch_host.ml.corpus.labels import Labelled


def folds_by_person(recordings: Iterable[Labelled], count: int, seed: int = 0) -> dict[str, int]:
    """Each person's fold. People are dealt in turn, so each fold gets its share of every kind."""
    findings: dict[str, set[str]] = defaultdict(set)
    for each in recordings:
        findings[each.person].add(each.finding or "normal")

    def order(person: str) -> tuple[str, list[str], bytes]:
        shuffle = hashlib.sha256(f"{seed}/{person}".encode()).digest()
        return person.split("/")[0], sorted(findings[person] - {"normal"}), shuffle

    return {person: turn % count for turn, person in enumerate(sorted(findings, key=order))}
