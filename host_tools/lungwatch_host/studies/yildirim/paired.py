"""These are now in `lungwatch.api.airflow`."""

from lungwatch.api.airflow import sound_among_signals

__all__ = ["sound_among_signals"]
