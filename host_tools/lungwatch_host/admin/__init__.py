"""Making a clinic, backing it up and restoring it."""
