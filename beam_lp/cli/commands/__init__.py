"""The commands, one a file. Each has a function `run`."""
