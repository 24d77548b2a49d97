"""Results as JSON, CSV, text and HTML. In each, a key stays text."""
