"""The Beam sources and sinks."""
