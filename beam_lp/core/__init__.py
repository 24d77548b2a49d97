"""What every layer shares: keys, deltas, batches, parameters, results, errors and protocols."""
