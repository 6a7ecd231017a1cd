"""Simulated patients, the simulated fleet and the demo. All that they make is marked."""
