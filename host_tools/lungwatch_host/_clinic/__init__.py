"""A clinic: its folder, its keys, and the files it makes for devices."""
