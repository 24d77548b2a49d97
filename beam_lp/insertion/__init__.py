"""Samplers for streams without deletions, and for sliding windows. Imports no Beam."""
