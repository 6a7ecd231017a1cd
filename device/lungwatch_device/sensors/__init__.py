"""Sound and flow sensors, and making one recording from them. To add one, see `interface`."""
