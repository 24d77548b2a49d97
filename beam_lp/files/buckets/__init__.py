"""Paths with a scheme, such as s3://. Only these load Beam in this layer, since that is slow."""
