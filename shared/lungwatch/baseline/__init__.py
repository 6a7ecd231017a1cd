"""Comparing a patient with their own baseline."""
