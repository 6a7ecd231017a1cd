"""The `lungwatch-device` command."""
