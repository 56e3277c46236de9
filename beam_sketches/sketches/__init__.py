"""The sketches, item identity and the byte format. Nothing here imports Beam."""
