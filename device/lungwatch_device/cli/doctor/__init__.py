"""The checks of `lungwatch-device doctor`. Each says how to mend what it finds."""
