"""Forced expiration, after the ATS/ERS standard of 2019 (Graham et al.)."""

from lungwatch.flow.spirometry.blows import Blow, Curve, curve_of, has_blow_ended, measure_blows
from lungwatch.flow.spirometry.faults import Fault
from lungwatch.flow.spirometry.sitting import Grade, Sitting, best_of

__all__ = [
    "Blow",
    "Curve",
    "Fault",
    "Grade",
    "Sitting",
    "best_of",
    "curve_of",
    "has_blow_ended",
    "measure_blows",
]
