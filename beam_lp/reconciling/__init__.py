"""Comparing two tables by the values of their cells, and by primary key. It needs no Beam."""
