"""The DoFns and CombineFns that the transforms share.

Beam reads the annotations of `process`, and of a function given to `Map`, as type hints. There, a
user's element or group must be `Any`, since Beam does not take a `beam.Row` for an `object`.
"""
