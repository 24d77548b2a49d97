"""Long studies of speed, size and accuracy. Figures: docs/benchmarks.md and docs/accuracy.md."""
