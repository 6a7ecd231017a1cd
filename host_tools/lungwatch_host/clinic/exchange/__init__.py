"""Readings for other systems: FHIR, CSV and training labels."""
