"""Following a stream through time: its running norm, and changes between windows."""
