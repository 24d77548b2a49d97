"""What linear sketches are built from: counters, the write buffer, and each kind of table."""
