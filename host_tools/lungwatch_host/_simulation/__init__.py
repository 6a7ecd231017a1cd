"""Simulated breathing, for tests and the demo. All that it makes is marked as simulated."""
