"""The public functions for research: files in, values out, and nothing printed."""
