"""A map of a sample, and the other cells placed among it."""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.blocks import in_large_blocks
from ..base.landmarks import LANDMARKS, choose_landmarks
from ..base.leaves import CACHED_CELLS, Leaves
from ..base.views import Cells, Views
from ..measures.metrics import sample_rows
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
    if len(rows) <= CACHED_CELLS:
        return rows, views
    order = Leaves.of(views.joined()).order
    return rows[order], views.take(order)


def extended(
    cells: Cells, rows: Ints, fitted: Views, weights: Floats, layout: Layout
) -> tuple[Floats, Floats]:
    """Return every cell's place and KL divergence, given the `layout` of the `fitted` `rows`."""
    if len(rows) == cells.n_cells:
        embedding, kl = np.empty_like(layout.embedding), np.empty_like(layout.cell_kl)
    else:
        place = _Placer(
            NeighborPlacement(fitted, layout.embedding, weights, "rough"), layout.cell_kl
        )
        embedding, kl = in_large_blocks(cells, place, "Placing cells")
    embedding[rows], kl[rows] = layout.embedding, layout.cell_kl
    return embedding, kl


@dataclass(frozen=True)
class _Placer:
    placement: NeighborPlacement
    kl: Floats

    def __call__(self, block: Views) -> tuple[Floats, Floats]:
        kin = self.placement.kin(block)
        return self.placement.among(kin), kin.mean(self.kl)
