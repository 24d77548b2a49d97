"""Running those methods on a stream that comes in many shards."""
