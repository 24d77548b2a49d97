"""Long studies of speed, size and accuracy. Their figures are in docs/benchmarks.md."""
