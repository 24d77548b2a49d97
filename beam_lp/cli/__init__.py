"""The beam-lp command."""
