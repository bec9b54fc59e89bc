"""Reading new cells in the coordinates of a stored reference."""
