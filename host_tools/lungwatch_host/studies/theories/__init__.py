"""Korona and Kokar's method: wavelet packets, theories of lung sounds, and their fusion."""
