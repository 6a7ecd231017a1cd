"""Sound through PyAudio. `capture` and `choice` run in a process of their own, without NumPy."""
