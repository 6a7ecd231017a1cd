"""Many simulated devices in one process, each with its own connection and certificate."""
