"""Frames and integer kernels in the subset of Python that MicroPython runs.

The firmware uses only `frames`. The kernels are slow on a Pico, which keeps their 64-bit products
on the heap.
"""
