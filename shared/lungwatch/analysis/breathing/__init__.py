"""Finding breaths: their rate, and where each phase starts and ends."""
