"""The two halves of t-SNE's gradient, each by the cheapest means for the layout at hand."""

from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.parallel import map_blocks
from .attraction import Attraction
from .mesh import mesh_repulsion, mesh_shape
from .tree import OPENINGS, Tree, build

TREE_DIMENSIONS = max(OPENINGS)  # beyond which hardly any node is far
_EXACT_CELLS = 1500  # up to which all pairs take hardly longer
_FEWEST_MESH_POINTS = 8 * 8  # float32 cannot resolve a smaller layout
# The tree costs about as much per cell as the mesh does per two points; timed on stephenson.
_MESH_POINTS_PER_CELL, _MESH_OVERHEAD = 2, 10_000


class Forces:
    """Evaluates the forces on one set of cells, again and again."""

    def __init__(self, n_cells: int, n_dimensions: int) -> None:
        opening = OPENINGS.get(n_dimensions, 0) * (n_cells > _EXACT_CELLS)
        self._tree = Tree.empty(n_cells, n_dimensions, opening)

    def __call__(
        self, attraction: Attraction, y: Floats, *shape: float
    ) -> tuple[Floats, Floats, float]:
        """Return each cell's pull and push, and Z = Σ_{i≠j} q_ij.

        The gradient of the KL divergence is 4 · (pull / n − push / Z).
        """
        most, pull = _MESH_POINTS_PER_CELL * len(y) - _MESH_OVERHEAD, np.empty_like(y)
        mesh = mesh_shape(y) if most > 0 and y.shape[1] == 2 else None
        if mesh and not _FEWEST_MESH_POINTS < np.prod(mesh[0]) <= most:
            mesh = None

        def work(task: int, _: int) -> Any:
            if task:
                return attraction.pull(task - 1, y, pull, *shape)
            return mesh_repulsion(y, *mesh) if mesh else build(self._tree, y)  # the serial part

        found = map_blocks(work, 1 + len(attraction.blocks), 1)[0]
        push, sums = found if mesh else self._tree.repulsion(y, found)
        return pull, push, max(float(np.sum(sums, dtype=np.float64)), 1e-12)

    def sums(self, y: Floats) -> Floats:
        """Return Σ_{j≠i} q_ij for each cell."""
        return np.maximum(self._tree.repulsion(y, build(self._tree, y))[1], 1e-12)
