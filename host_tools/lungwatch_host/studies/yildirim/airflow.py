"""These are now in `lungwatch.api.airflow`."""

from lungwatch.api.airflow import (
    RELATIVE,
    Airflow,
    Seconds,
    airflow_by_baseline,
    compared_airflow,
    relative_airflow,
)

__all__ = [
    "RELATIVE",
    "Airflow",
    "Seconds",
    "airflow_by_baseline",
    "compared_airflow",
    "relative_airflow",
]
