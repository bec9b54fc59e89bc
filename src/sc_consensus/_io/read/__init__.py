"""Reading views and counts, whole or in blocks."""
