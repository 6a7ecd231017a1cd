"""The columns that the sound network gives for each step. All are log odds."""

from enum import IntEnum


class Output(IntEnum):
    CONTINUOUS = 0
    DISCONTINUOUS = 1
    RHONCHI = 2  # given a continuous sound
    STRIDOR = 3  # likewise
    COARSE = 4  # given crackles
    POOR = 5  # the recording is too poor to judge
    CLEAR_BREATH = 6  # a labeller would mark a breath here
    ANY = 7  # continuous or discontinuous
