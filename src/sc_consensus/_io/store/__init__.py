"""Storing results, and reading them back."""
