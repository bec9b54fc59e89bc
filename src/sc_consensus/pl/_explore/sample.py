"""Which cells a page shows, when there are too many for a browser."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.base.arrays import Bools, Ints
from ...core.base.sampling import ranks_in_groups

# The most that each kind of special cell may take of a sample. The rest is drawn at random.
_FOR_RARE, _FOR_UNRELIABLE = 0.25, 0.2
_WHOLE_GROUP = 200  # cells that show a group's shape; a smaller group is kept whole


@dataclass(frozen=True)
class Sample:
    """Ascending `rows` of `n_cells` cells. The `extra` ones are there only for being unreliable."""

    n_cells: int
    rows: Ints
    extra: Ints

    @classmethod
    def draw(
        cls, most: int, groupings: Sequence[Ints], unreliable: Bools, rng: np.random.Generator
    ) -> "Sample":
        """Choose at most `most` cells: some of every group, unreliable ones, and any others."""
        n_cells = len(unreliable)
        if n_cells <= most:
            return cls(n_cells, np.arange(n_cells), np.arange(0))
        order = rng.permutation(n_cells)
        rank = np.full(n_cells, _WHOLE_GROUP)
        for codes in groupings:
            rank = np.minimum(rank, ranks_in_groups(codes[order]))
        rare = np.argsort(rank, kind="stable")[: int(_FOR_RARE * most)]
        is_kept = np.zeros(n_cells, bool)
        is_kept[rare[rank[rare] < _WHOLE_GROUP]] = True
        n_extra = min(int(unreliable.sum()), int(_FOR_UNRELIABLE * most))
        is_kept[np.flatnonzero(~is_kept)[: most - n_extra - is_kept.sum()]] = True
        extra = np.flatnonzero(unreliable[order] & ~is_kept)[:n_extra]
        is_kept[extra] = True
        is_kept[np.flatnonzero(~is_kept)[: most - is_kept.sum()]] = True
        return cls(n_cells, np.sort(order[is_kept]), np.sort(order[extra]))

    @property
    def is_whole(self) -> bool:
        """Whether no cell is left out."""
        return len(self.rows) == self.n_cells

    def note(self, *, live: bool) -> str:
        """Return what a reader must know of the sample."""
        kept = "rare groups and unreliable cells" if len(self.extra) else "rare groups"
        names = "The numbers of selected cells and the copied or saved names cover only the sample"
        if live:
            names += ", but `selected` in Python has all the cells inside a lasso or of a group"
        return (
            f"The maps show a sample of {len(self.rows):,} of the {self.n_cells:,} cells. It favours "
            f"{kept}, so these look more common than they are. {names}."
        )
