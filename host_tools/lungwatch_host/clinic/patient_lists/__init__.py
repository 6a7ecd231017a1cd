"""Enrolling many patients from a spreadsheet."""
