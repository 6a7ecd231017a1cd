"""Measured airflow: its breaths, their figures, its poles and zeros, and forced expirations."""
