"""Concerns and limits: one rule, for the device and the host. It does no I/O."""
