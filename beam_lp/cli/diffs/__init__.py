"""The ways in which `beam-lp diff` compares two sides."""
