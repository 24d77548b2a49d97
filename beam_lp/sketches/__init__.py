"""The linear sketches, one a file, and their base class. They take turnstile streams."""
