"""One input layer: files of any format in, batches of updates out. It imports no Beam."""
