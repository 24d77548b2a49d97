"""Compiled loops over whole arrays. Nothing here knows a sketch."""
