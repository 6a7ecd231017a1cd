"""Readings and entries for other systems: FHIR, CSV and training labels."""
