"""The configuration file, and the clinic's changes to it."""
