"""The `lungwatch-device` service. It has no public Python interface."""
