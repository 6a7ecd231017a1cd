"""Getting each reading to the host exactly once. Real and simulated devices both run this."""
