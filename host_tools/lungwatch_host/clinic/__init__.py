"""Patients, their care and their alerts."""
