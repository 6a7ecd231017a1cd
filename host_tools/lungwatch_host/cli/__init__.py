"""The `lungwatch` command: `main` lists the commands, and each has a module of its name."""
