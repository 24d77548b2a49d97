"""A table's cells as values, and those as hashes. Every constant here is part of the format."""
