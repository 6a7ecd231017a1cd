"""The long-running process: its loop, and how it is put together."""
