"""Compiled loops over whole arrays, each file named for the table or method that it serves."""
