"""Whether neighbouring clusters differ, whether a gap lies between them, and clusters built on that."""
