"""The whole loop on one machine: a broker, the host and real device processes."""
