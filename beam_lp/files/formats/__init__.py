"""Detecting each file format, and reading its rows as Arrow columns."""
