"""Preprocessing: making the views."""

from ._candidates import candidates
from ._representations import representations
from ._split_counts import split_counts

__all__ = ["candidates", "representations", "split_counts"]
