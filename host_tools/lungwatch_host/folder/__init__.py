"""A clinic's folder: its configuration, its keys, and the records that no backup may undo."""
