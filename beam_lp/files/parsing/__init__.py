"""Choosing among those columns, and reading their cells as keys, amounts and times."""
