"""From a graph in `obsp`, or a matrix under one of pynndescent's metrics, to lists of neighbours."""

from typing import Any

import numpy as np
from scipy import sparse

from ... import _checks
from ..._feedback import log
from ...core.base import nndescent
from ...core.base.arrays import Ints
from ...core.base.links import Links
from ..base.matrices import FEWEST_CELLS, as_numbers, computed, is_sparse
from ..base.words import LENGTHS, STRENGTHS, says
from ..choose.sources import Source

_ROUNDING = 1e-6  # of the largest entry, as float32 may leave in a symmetric matrix
_BYTES_PER_NUMBER = 12.0  # a copy in float64, and one in float32


def load_links(source: Source, n_cells: int, k: int) -> Links:
    """Return up to `k` neighbours of each cell that the view has, numbered as in the object."""
    _checks.memory(
        _checks.BYTES_PER_NEIGHBOUR * n_cells * min(k, n_cells),
        f"Listing {k:,} neighbours of {n_cells:,} cells in {source.name!r}",
        "Ask for fewer neighbours, or a lower perplexity.",
    )
    if source.in_obsp:
        own, edges = np.arange(source.matrix.shape[0]), _stored_edges(source)
    else:
        own, x = _searchable(source)
        log(f"searching {source.name} by {source.metric} distance")
        edges = nndescent.searched_edges(x, source.metric, k)
    place = _places(source, n_cells)[own]
    rows, columns = place[edges.row], place[edges.col]
    kept = (rows >= 0) & (columns >= 0) & (rows != columns)
    if (count := len(np.union1d(rows[kept], columns[kept]))) < FEWEST_CELLS:
        raise ValueError(
            f"The neighbour graph {source.name!r} links {count} cells, and at least {FEWEST_CELLS} "
            "are needed. Run `sc.pp.neighbors` on these cells, or leave this graph out."
        )
    lengths = sparse.csr_matrix((edges.data[kept], (rows[kept], columns[kept])), (n_cells,) * 2)
    return Links.of(lengths, k)


def _places(source: Source, n_cells: int) -> Ints:
    """Return the cell of the object in each of the matrix's rows, or -1."""
    if (rows := source.part.rows) is None:
        return np.arange(n_cells)
    places = np.full(source.matrix.shape[0], -1)
    places[rows[rows >= 0]] = np.flatnonzero(rows >= 0)
    return places


def _stored_edges(source: Source) -> sparse.coo_matrix:
    """Return a graph's edges with their lengths, whether it holds distances or connectivities."""
    matrix = computed(source.matrix, source.name)
    if matrix.dtype.kind not in "fiub":
        raise ValueError(f"{source.name!r} holds {matrix.dtype} values. A graph must hold numbers.")
    edges = sparse.coo_matrix(matrix.astype(np.float64))
    if bad := np.count_nonzero(~np.isfinite(edges.data) | (edges.data < 0)):
        raise ValueError(
            f"{source.name!r} has {bad:,} negative or non-finite entries, so it holds neither "
            "distances nor connectivities. Correct them, or name another entry of `.obsp`."
        )
    if not _holds_strengths(source.entry, edges):
        return edges
    edges.eliminate_zeros()
    edges.data = 2 - edges.data / edges.data.max(initial=0)  # any one edge is shorter than two
    return edges


def _holds_strengths(name: str, edges: sparse.coo_matrix) -> bool:
    """Go by the name, and else by the form: lists of nearest neighbours are not symmetric."""
    if says(name, LENGTHS) != says(name, STRENGTHS):
        return says(name, STRENGTHS)
    n = edges.shape[0]
    if edges.nnz > n * (n - 1) / 2:  # all pairs: only a similarity links a cell to itself
        return bool(edges.diagonal().any())
    sums = np.asarray(edges.sum(axis=1))
    return np.allclose(sums[sums > 0], 1) or abs(edges - edges.T).max() <= _ROUNDING * edges.max()


def _searchable(source: Source) -> tuple[Ints, Any]:
    """Return the rows that are not missing, and their numbers, still sparse if they were."""
    n, width = source.matrix.shape[0], len(source.columns)
    if is_sparse(source.matrix) and source.metric in nndescent.metric_names(for_sparse=True):
        x = sparse.csr_matrix(computed(source.matrix, source.name))[:, source.columns]
        x = x.astype(np.float32)
        x.sum_duplicates()
        x.eliminate_zeros()  # the binary metrics would count a stored zero
        own, values = np.arange(n), x.data
    else:
        _checks.memory(
            _BYTES_PER_NUMBER * n * width,
            f"{source.metric!r} on {source.name!r} as a dense matrix ({n:,} × {width:,})",
            "Store it as a sparse matrix, and use a metric such as 'jaccard' or 'cosine'.",
        )
        x = as_numbers(source.matrix, source.columns, source.name)
        own = np.flatnonzero(~np.isnan(x).all(axis=1))
        x = values = x[own].astype(np.float32)
    if bad := np.count_nonzero(~np.isfinite(values)):
        raise ValueError(
            f"{source.name!r} has {bad:,} values that are NaN or inf, so distances cannot be "
            "computed. Correct them, or remove these cells."
        )
    metric = nndescent.ALIASES.get(source.metric, source.metric)
    if metric in nndescent.OF_DISTRIBUTIONS and (values < 0).any():
        raise ValueError(
            f"{source.name!r} has negative values, but the metric {source.metric!r} compares "
            "distributions. Use it on counts or proportions, or choose another metric."
        )
    if len(own) < FEWEST_CELLS:
        raise ValueError(
            f"{source.name!r} has {len(own)} cells, and at least {FEWEST_CELLS} are needed."
        )
    return own, x.astype(np.uint8) if source.metric.startswith("bit_") else x
