"""The public transforms, one a file. Nothing here holds mathematics."""
