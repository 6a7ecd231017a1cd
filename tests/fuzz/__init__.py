"""Fuzzing of the parsers that we wrote. It runs outside CI: `python -m tests.fuzz --help`."""
