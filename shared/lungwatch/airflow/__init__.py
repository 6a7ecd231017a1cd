"""The size of the airflow, estimated from breath sound (Yildirim, 2017)."""

from lungwatch.airflow.calibration import Calibration, calibrate

__all__ = ["Calibration", "calibrate"]
