"""Users' files as batches of updates: finding, detecting, reading and parsing them."""
