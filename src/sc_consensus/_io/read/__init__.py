"""Loading views, columns and counts, whole or in blocks."""
