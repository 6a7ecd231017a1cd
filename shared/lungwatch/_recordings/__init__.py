"""Reading sound and flow from files."""
