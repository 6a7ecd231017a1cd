"""Checked wrappers of the C kernels: sizes and indices are verified here, never in C."""
