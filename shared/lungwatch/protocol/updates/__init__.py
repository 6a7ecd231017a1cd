"""Taking signed updates. Devices and simulated devices both run it; it has no I/O of its own."""
