"""Scores of a finished map."""
