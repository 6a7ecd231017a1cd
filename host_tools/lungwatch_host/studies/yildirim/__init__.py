"""Yildirim's estimators of airflow from sound, compared on recordings with measured flow."""
