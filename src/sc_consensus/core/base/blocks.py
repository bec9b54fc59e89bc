"""Visiting cells with a function that is costly to start, and spreads its own work over threads."""

import numpy as np

from ..._progress import progress
from .views import CellFunction, Cells, Views

_SIZE = 50_000  # cells: enough for every thread, in little memory


def in_large_blocks(
    cells: Cells, function: CellFunction, label: str, size: int = _SIZE
) -> tuple[np.ndarray, ...]:
    """Do as `cells.map`, but give cells in memory to `function` in turn, `size` at a time."""
    if not isinstance(cells, Views):
        function(cells.take(np.arange(1)))  # builds its indexes once, before it is sent to workers
        return cells.map(function, label)
    blocks = []
    with progress(label, cells.n_cells) as advance:
        for start in range(0, cells.n_cells, size):
            block = cells.take(slice(start, start + size))
            blocks.append(function(block))
            advance(block.n_cells)
    return tuple(np.concatenate(parts) for parts in zip(*blocks, strict=True))
