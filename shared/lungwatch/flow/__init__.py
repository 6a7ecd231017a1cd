"""Measured airflow: its breaths, their figures, and its poles and zeros."""
