"""What each device should run, and changing that safely."""
