"""The public functions: files in, values out."""
