"""Which sounds are continuous, and which discontinuous."""

from collections.abc import Set
from typing import get_args

from lungwatch._report import Finding, Sound

SOUNDS: tuple[Sound, ...] = get_args(Sound)
FINDINGS: tuple[Finding, ...] = get_args(Finding)
CONTINUOUS: Set[Sound] = frozenset({"wheeze", "rhonchi", "stridor", "wheeze_and_crackle"})
DISCONTINUOUS: Set[Sound] = frozenset({"fine_crackle", "coarse_crackle", "wheeze_and_crackle"})


def finding_of(sounds: Set[Sound]) -> Finding:
    if sounds & CONTINUOUS:
        return "both" if sounds & DISCONTINUOUS else "continuous"
    return "discontinuous" if sounds & DISCONTINUOUS else "normal"
