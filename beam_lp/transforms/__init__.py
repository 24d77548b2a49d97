"""The CombineFn and PTransforms. Nothing here holds mathematics."""
