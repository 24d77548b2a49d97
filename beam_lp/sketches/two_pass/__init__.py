"""Exact values and long keys, from reading a bounded input twice."""
