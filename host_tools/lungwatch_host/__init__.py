"""The `lungwatch` command, the clinic and training. It has no public Python interface."""
