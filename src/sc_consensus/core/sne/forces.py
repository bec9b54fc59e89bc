"""The two halves of t-SNE's gradient, each by the cheapest means for the layout at hand."""

import numpy as np

from ..base.arrays import Floats
from ..base.parallel import map_blocks
from .attraction import Attraction
from .exact import exact_repulsion
from .mesh import mesh_repulsion, mesh_shape
from .tree import Tree

TREE_DIMENSIONS = 3  # beyond which hardly any node is far
_EXACT_CELLS = 1500  # up to which all pairs take no longer than the tree
_FEWEST_MESH_POINTS = 8 * 8  # float32 cannot resolve a smaller layout
# The tree costs about as much per cell as the mesh does per two points; timed on stephenson.
_MESH_POINTS_PER_CELL, _MESH_OVERHEAD = 2, 10_000


class Forces:
    """Evaluates the forces on one set of cells, again and again."""

    def __init__(self, n_cells: int, n_dimensions: int) -> None:
        exact = n_cells <= _EXACT_CELLS or n_dimensions > TREE_DIMENSIONS
        self._tree = None if exact else Tree(n_cells, n_dimensions)

    def __call__(
        self, attraction: Attraction, y: Floats, *shape: float
    ) -> tuple[Floats, Floats, float]:
        """Return each cell's pull and push, and Z = Σ_{i≠j} q_ij.

        The gradient of the KL divergence is 4 · (pull / n − push / Z).
        """
        mesh = mesh_shape(y) if self._tree and y.shape[1] == 2 else None
        most = _MESH_POINTS_PER_CELL * len(y) - _MESH_OVERHEAD
        if mesh and not _FEWEST_MESH_POINTS < np.prod(mesh[0]) <= most:
            mesh = None
        # The first task, beside the attraction's, is the serial part of the repulsion, if it has one.
        pull, first = np.empty_like(y), int(self._tree is not None)
        meshed: list[tuple[Floats, float]] = []

        def work(task: int, _: int) -> None:
            if task >= first:
                attraction.pull(task - first, y, pull, *shape)
            elif mesh:
                meshed.append(mesh_repulsion(y, *mesh))
            elif self._tree:
                self._tree.build(y)

        map_blocks(work, len(attraction.blocks) + first, 1)
        if meshed:
            return pull, *meshed[0]
        push, sums = self._tree.repulsion(y) if self._tree else exact_repulsion(y)
        return pull, push, max(float(sums.sum(dtype=np.float64)), 1e-12)

    def sums(self, y: Floats) -> Floats:
        """Return Σ_{j≠i} q_ij for each cell."""
        if self._tree:
            self._tree.build(y)
        return np.maximum((self._tree.repulsion(y) if self._tree else exact_repulsion(y))[1], 1e-12)
