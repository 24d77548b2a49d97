"""Choosing a file's columns, and reading their cells as keys, amounts and times."""
