"""The `lungwatch` command: `main` lists the commands, and each has a module of its name."""

from lungwatch_host.cli.main import app_for, main

__all__ = ["app_for", "main"]
