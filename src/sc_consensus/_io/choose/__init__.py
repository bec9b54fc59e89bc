"""Choosing views: from the user's keys, or from none, to the entries that they stand for."""
