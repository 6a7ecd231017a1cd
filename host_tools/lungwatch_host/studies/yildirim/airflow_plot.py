"""These are now in `lungwatch_host.presentation.airflow_plot`."""

from lungwatch_host.presentation.airflow_plot import save_airflow_plot

__all__ = ["save_airflow_plot"]
