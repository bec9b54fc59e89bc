"""A map of a sample, and the other cells placed among it."""

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.landmarks import LANDMARKS, choose_landmarks
from ..base.leaves import local_order
from ..base.sampling import sample_rows
from ..base.views import Cells, Views
from ..projection.placement import NeighborPlacement
from ..sne.optimiser import Layout


def fitted_cells(cells: Cells, most: int, rng: np.random.Generator) -> tuple[Ints, Views]:
    """Return the rows to fit, and their views. Many are so ordered that neighbours lie close in memory.

    They are all cells, or a random `most` of them and landmarks, which pass over no rare type.
    """
    rows = sample_rows(cells.n_cells, most, rng)
    if len(rows) < cells.n_cells:
        rows = np.union1d(rows, choose_landmarks(cells, LANDMARKS, rng).cells)
    views = cells if isinstance(cells, Views) and len(rows) == cells.n_cells else cells.take(rows)
    order = local_order(views.joined())
    return rows[order], views.take(order)


def extended(
    cells: Cells, rows: Ints, sample: Views | None, weights: Floats, layout: Layout
) -> tuple[Floats, Floats]:
    """Return every cell's place and KL divergence, given the `layout` of all `rows` or of a `sample`."""
    if sample is None:
        embedding, kl = np.empty_like(layout.embedding), np.empty_like(layout.cell_kl)
    else:
        place = NeighborPlacement(sample, layout.embedding, weights, layout.cell_kl, "rough")
        embedding, kl = cells.map(place, "Placing cells")
    embedding[rows], kl[rows] = layout.embedding, layout.cell_kl
    return embedding, kl
