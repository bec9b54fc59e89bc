"""New cells in a finished map: their places, labels and fit."""
