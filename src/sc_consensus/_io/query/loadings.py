"""Whether a query's principal components lie on the reference's axes, or on axes of its own."""

from typing import Any

import numpy as np

from ...core.base.arrays import TINY, Floats
from ..base.containers import take_rows
from ..base.features import Names, matched
from ..base.matrices import as_numbers, in_memory, sample_of, spaced
from ..base.words import plain_name
from ..choose.sources import Source

_ROUNDING = 1e-3  # of a correlation; chance gives more among fewer than a million cells
_COMPARED = 10  # leading components, which every solver gets right


def has_own_axes(own: Source, theirs: Source) -> bool:
    """Return whether the query's view comes from a PCA or an LSI of its own.

    Loadings that differ are not enough, since `sc.tl.ingest` leaves the query's old ones behind.
    """
    mine, others, features = _loadings(own), _loadings(theirs), own.part
    if mine is None or others is None or mine.shape[1] != others.shape[1]:
        return plain_name(own.entry) == "pca" and _is_fitted(own.matrix, theirs.matrix)
    match = matched(Names.of(theirs.part.var), Names.of(features.var))
    others = take_rows(others, match.columns, fill=0)
    if np.allclose(mine, others, atol=_ROUNDING * np.abs(mine).max()):
        return False
    if (matrix := features.x) is None or not in_memory(own.matrix):
        return _is_fitted(own.matrix, theirs.matrix)
    rows = spaced(np.arange(matrix.shape[0]), at_start=not in_memory(matrix))
    some = matrix[rows if in_memory(matrix) else slice(len(rows))]
    x, scores = as_numbers(some, np.arange(matrix.shape[1]), "X"), sample_of(own.matrix, rows)
    return _likeness(x @ mine, scores) > _likeness(x @ others, scores)


def _loadings(source: Source) -> Floats | None:
    """Return genes × components, if the object has them for this view."""
    stored = source.part.loadings(source.entry)
    if stored is None or stored.shape[1] < source.width:
        return None
    loadings = as_numbers(stored, np.arange(source.width), "varm")
    return np.nan_to_num(loadings)  # genes that the PCA left out


def _likeness(a: Floats, b: Floats) -> float:
    """Return the mean correlation of corresponding columns."""
    known = np.isfinite(a).all(axis=1) & np.isfinite(b).all(axis=1)
    if known.sum() < 2:
        return 0.0
    a, b = (x[known] - x[known].mean(axis=0) for x in (a, b))
    scales = np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0)
    return float(np.mean((a * b).sum(axis=0) / (scales + TINY)))


def _is_fitted(own: Any, theirs: Any) -> bool:
    """Return whether a PCA was fitted to the query's cells alone, which leaves it uncorrelated.

    So does one of all cells, but the reference's cells are then among the query's.
    """
    if not (in_memory(own) and in_memory(theirs)) or own.shape[1] < 3:
        return False
    columns = np.arange(min(_COMPARED, own.shape[1]))
    x, others = (as_numbers(matrix, columns, "obsm") for matrix in (own, theirs))
    x = x[np.isfinite(x).all(axis=1)]
    products = x.T @ x
    spreads = np.sqrt(products.diagonal()) + TINY
    if np.abs(products / np.outer(spreads, spreads) - np.eye(len(columns))).max() > _ROUNDING:
        return False
    misses = (
        np.abs(x - row).max(axis=1).min() for row in others[spaced(np.arange(len(others)))[:9]]
    )
    return not any(miss < _ROUNDING * x.std() for miss in misses)
