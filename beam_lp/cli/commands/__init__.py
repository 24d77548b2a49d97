"""The commands, one a file. Each has a function `run`, which gives the exit status."""
