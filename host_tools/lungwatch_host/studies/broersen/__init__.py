"""Broersen and de Waele's experiment, on any two folders of recordings."""
