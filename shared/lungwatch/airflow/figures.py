"""A recording's flow figures, where there is a calibration and no sensor."""

from lungwatch.airflow.by_phase import estimated_figures

__all__ = ["estimated_figures"]
