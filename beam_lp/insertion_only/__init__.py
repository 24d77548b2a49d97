"""Samplers for insertion-only streams and sliding windows, one a file."""
