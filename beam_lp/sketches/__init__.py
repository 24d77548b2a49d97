"""Linear sketches and their byte format. Nothing here imports Beam."""
