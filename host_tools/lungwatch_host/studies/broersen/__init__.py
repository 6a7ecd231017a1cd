"""Broersen and de Waele's experiment, on any people's recordings of two states."""
