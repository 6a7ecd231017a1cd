"""The public functions: files or arrays in, values out."""
