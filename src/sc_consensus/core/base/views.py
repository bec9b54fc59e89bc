"""Several descriptions of the same cells, in the form that every method takes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, Self

import numpy as np

from ..._progress import progress
from .arrays import Bools, Floats, Ints
from .links import Links
from .parallel import joined_rows, map_blocks

MAP_WIDTH = 3  # columns, the most that can be drawn; a view with more is wide
_ROWS_AT_ONCE = 16_384  # so that the float64 copies of a large view stay small
_STEPS_PER_RADIUS = 2**20  # float32 holds these exactly for a cell up to 16 radii out
_FARTHEST = 1e6  # radii. Only a query can lie farther, and its squares would overflow float32.
_VISITED = 50_000  # cells at a time: enough for every thread, in little memory

CellFunction = Callable[["Views"], tuple[np.ndarray, ...]]


class Cells(Protocol):
    """Views that may not fit in memory: a method may gather a few cells, or visit all."""

    @property
    def present(self) -> Bools:
        """Cells × views: whether the view has the cell."""

    @property
    def n_cells(self) -> int:
        """The number of cells."""

    def take(self, cells: Ints) -> "Views":
        """Return the views of some of the cells."""

    def map(self, function: CellFunction, label: str) -> tuple[np.ndarray, ...]:
        """Apply `function` to blocks of cells, and join the arrays that it returns."""


@dataclass(frozen=True)
class Views:
    """Views of the same cells. Distance always means Euclidean distance between rows.

    Attributes
    ----------
    arrays
        One C-ordered float32 matrix per view, a row per cell. A missing cell's row is NaN.
    present
        Cells × views: whether the view has the cell.
    links
        By position, the true neighbours of each view that is a graph. Its array is only a stand-in.
    """

    arrays: tuple[Floats, ...]
    present: Bools
    links: Mapping[int, Links] = field(default_factory=dict)

    @classmethod
    def of(cls, arrays: Sequence[Floats]) -> Self:
        """Take matrices as they are, and find their missing rows."""
        compact = tuple(np.ascontiguousarray(x, dtype=np.float32) for x in arrays)
        return cls(compact, np.column_stack([~np.isnan(x[:, 0]) for x in compact]))

    @classmethod
    def standardised(cls, arrays: Sequence[Floats]) -> Self:
        """Give each matrix zero mean and a mean squared norm of 1."""
        return cls.of([Moments.of(x).standardise(x) for x in arrays])

    def __len__(self) -> int:
        return len(self.arrays)

    @property
    def n_cells(self) -> int:
        """The number of cells."""
        return len(self.present)

    def observed(self, view: int) -> tuple[Ints, Floats]:
        """Return the cells that a view has, and their rows."""
        cells = np.flatnonzero(self.present[:, view])
        x = self.arrays[view]
        return cells, x if len(cells) == len(x) else x[cells]

    def take(self, cells: Ints | slice) -> Self:
        """Return the same views of some of the cells, without links."""
        return type(self)(tuple(x[cells] for x in self.arrays), self.present[cells])

    def keep(self, cells: Ints) -> Self:
        """Do as `take` for ascending `cells`, and keep the links between them."""
        if len(cells) == self.n_cells:
            return self
        links = {view: own.among(cells) for view, own in self.links.items()}
        return replace(self.take(cells), links=links)

    def select(self, views: Ints) -> Self:
        """Return some of the views, by position."""
        links = {new: self.links[old] for new, old in enumerate(views) if old in self.links}
        return type(self)(tuple(self.arrays[view] for view in views), self.present[:, views], links)

    def with_arrays(self, arrays: Sequence[Floats]) -> Self:
        """Return other matrices for the same views and cells, with the same links."""
        return replace(self.of(arrays), links=self.links)

    def among(self, places: Sequence[int], widths: Sequence[int]) -> Self:
        """Put these views at `places` in a longer list, whose other views all cells lack."""
        own = dict(zip(places, self.arrays, strict=True))
        absent = (np.full((self.n_cells, width), np.nan, np.float32) for width in widths)
        return self.of([own.get(place, blank) for place, blank in enumerate(absent)])

    def map(self, function: CellFunction, label: str) -> tuple[np.ndarray, ...]:
        """Give large blocks in turn to a `function` that spreads its own work over the threads."""
        blocks = []
        with progress(label, self.n_cells) as advance:
            for start in range(0, self.n_cells, _VISITED):
                block = self.take(slice(start, start + _VISITED))
                blocks.append(function(block))
                advance(block.n_cells)
        return joined_rows(blocks)

    def stretched(self, stretches: Floats | float = 1.0) -> Self:
        """Append to each view its column of `stretches`, as `distances.row_distances` expects."""
        columns = np.broadcast_to(stretches, self.present.shape).T.astype(np.float32)
        arrays = tuple(np.column_stack(pair) for pair in zip(self.arrays, columns, strict=True))
        return type(self)(arrays, self.present)

    def joined(self) -> Floats:
        """Return the views side by side, with zeros, which `present` must mask, for NaN."""
        joined = np.hstack(self.arrays)
        return joined if self.present.all() else np.nan_to_num(joined, copy=False)

    @property
    def bounds(self) -> Ints:
        """Where each view's columns start in `joined`, and where the last ends."""
        return np.cumsum([0, *(x.shape[1] for x in self.arrays)])


@dataclass(frozen=True)
class Moments:
    """A view's cell count, centre, and root mean squared distance from that centre."""

    count: int
    centre: Floats
    scale: float

    @classmethod
    def of(cls, x: Floats) -> Self:
        """Measure the rows of `x` that are not missing, in float64."""
        if len(x) > _ROWS_AT_ONCE:
            return cls.pooled(map_blocks(lambda a, b: cls.of(x[a:b]), len(x), _ROWS_AT_ONCE))
        missing = np.isnan(x[:, 0])
        x = x[~missing] if missing.any() else x
        if not len(x):
            return cls(0, np.zeros(x.shape[1]), 0.0)
        shifted = np.subtract(x, x[0], dtype=np.float64)  # exactly zero for a constant view
        mean = shifted.mean(axis=0)
        shifted -= mean
        return cls(
            len(x), x[0] + mean, float(np.sqrt(np.einsum("ij,ij->", shifted, shifted) / len(x)))
        )

    @classmethod
    def pooled(cls, parts: Sequence[Self]) -> Self:
        """Combine the moments of disjoint blocks of rows."""
        filled = [part for part in parts if part.count]
        if not filled:
            return parts[0]
        counts = np.array([part.count for part in filled])
        shifted = np.array([part.centre - filled[0].centre for part in filled])
        mean = np.average(shifted, axis=0, weights=counts)
        spread = np.square([part.scale for part in filled]) + np.square(shifted - mean).sum(axis=1)
        scale = float(np.sqrt(np.average(spread, weights=counts)))
        return cls(int(counts.sum()), filled[0].centre + mean, scale)

    def standardise(self, x: Floats) -> Floats:
        """Centre and scale in float64, and only then round, to a millionth of the view's radius.

        The rounding absorbs the last digits that other units or offsets would change, and that
        t-SNE and UMAP would amplify.
        """
        out = np.empty(x.shape, np.float32)
        map_blocks(lambda a, b: self._standardise(x[a:b], out[a:b]), len(x), _ROWS_AT_ONCE)
        return out

    def _standardise(self, x: Floats, out: Floats) -> None:
        shifted = np.subtract(x, self.centre, dtype=np.float64)
        np.clip(shifted, -_FARTHEST * self.scale, _FARTHEST * self.scale, out=shifted)
        shifted *= _STEPS_PER_RADIUS / self.scale
        out[:] = np.rint(shifted, out=shifted)
        out /= _STEPS_PER_RADIUS
