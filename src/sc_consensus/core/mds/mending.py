"""What is done to the views before a fit, so that no few rows of one view can spoil the map.

Far outliers are drawn in, a lone dissenter's row is dropped, and missing rows are borrowed. All is
judged against the landmarks, so any block of cells can be mended by itself.
"""

from functools import cached_property
from typing import Literal

import numpy as np

from ..base.arrays import TRACE, Bools, Floats
from ..base.landmarks import Landmarks
from ..base.outliers import Fence
from ..base.parallel import HEAVY_BLOCK, map_blocks
from ..base.views import MAP_WIDTH, Cells, Views
from ..measures.metrics import sample_rows
from ..projection.modes import Modes
from ..projection.placement import nearest_kin, own_noise
from ..sne.affinities import NEIGHBOURS_PER_PERPLEXITY
from .dissent import ViewRanks

Mend = Literal["nothing", "gaps and outliers", "dissent too"]

FENCE_REACH = 2  # of the benchmark sets' views, only stephenson's linear ones reach beyond
_HABITUAL = 0.5  # a view that dissents on more of the cells is a matter for its weight
_DONORS = 8  # a perplexity. More blur the families of genomes, and fewer copy the noise of duo8eq.
# Of a cell's 50 nearest landmarks, one must have a map for the cell to borrow it, and half a wide view.
# Where a tenth of the cells are paired, a borrowed measurement is worse than none.
_DONOR_RANK, _WIDE_QUORUM = 50, 0.5
_SAMPLED_DONORS = 4000  # beside the landmarks, who alone mislabel 1% more of duo8eq's cells
_UNRELATED = 1e6  # a squared distance that stands in for inf, which no kernel may see


class Mending:
    """Mends the views of any cells, as it did the `landmarks`.

    Rows are borrowed from those, or from a larger sample of all `cells` if some lack a view.
    """

    def __init__(
        self, landmarks: Landmarks, weights: Floats, mend: Mend, cells: Cells | None = None
    ) -> None:
        self._mend, self._weights, self._voters = (
            mend,
            weights + TRACE,
            np.zeros(len(weights), bool),
        )
        self.landmarks = landmarks
        if mend == "nothing":
            return
        arrays, mass = landmarks.views.arrays, landmarks.mass
        self._fences = [Fence.around(x, FENCE_REACH, mass) for x in arrays]
        fenced = self._fenced(landmarks.views)
        self._units = np.sqrt(self._weights / variances(fenced))
        if mend == "dissent too":
            self._ranks, self._voters = ViewRanks(fenced, mass), weights > 0
            self._voters &= mass @ self._dissent(fenced) <= _HABITUAL * (mass @ fenced.present)
        self._donors = trusted = self._trusted(landmarks.views)
        if cells is not None and not cells.present.all():
            sample = sample_rows(cells.n_cells, _SAMPLED_DONORS, np.random.default_rng(0))
            self._donors = self._trusted(cells.take(np.union1d(sample, landmarks.cells)))
        rank = min(_DONOR_RANK, trusted.n_cells // 4)
        self._rank = rank * self._donors.n_cells // trusted.n_cells
        self.landmarks = Landmarks(landmarks.cells, self._completed(trusted), mass)

    def __call__(self, views: Views) -> Views:
        """Return the mended views."""
        return views if self._mend == "nothing" else self._completed(self._trusted(views))

    def _trusted(self, views: Views) -> Views:
        fenced = self._fenced(views)
        return _without(fenced, self._dissent(fenced))

    def _fenced(self, views: Views) -> Views:
        arrays = tuple(fence(x) for fence, x in zip(self._fences, views.arrays, strict=True))
        return Views(arrays, views.present)

    def _dissent(self, views: Views) -> Bools:
        if not self._voters.any():
            return np.zeros_like(views.present)

        def judge(start: int, stop: int) -> Bools:
            return self._ranks.dissent(views.take(slice(start, stop)), self._voters)

        return np.vstack(map_blocks(judge, views.n_cells, HEAVY_BLOCK))

    def _completed(self, views: Views) -> Views:
        """Borrow each missing row, unless nearby landmarks lack it too, as with a subset's UMAP."""
        lacking = np.flatnonzero(~views.present.all(axis=1))
        if not len(lacking):
            return views
        donors, arrays = self._donors, [x.copy() for x in views.arrays]
        theirs, noise, rank = self._weighted(donors), self._noise, self._rank

        def borrow(start: int, stop: int) -> None:
            cells = lacking[start:stop]
            squares = _shared_squares(
                self._weighted(views.take(cells)), theirs, noise, self._weights
            )
            limit = np.partition(squares, rank, axis=1)[:, rank, None]
            for view, x in enumerate(arrays):
                wanting = np.flatnonzero(~views.present[cells, view])
                offers = squares[wanting].compress(donors.present[:, view], axis=1)
                quorum = _WIDE_QUORUM * rank if x.shape[1] > MAP_WIDTH else 0
                if (served := (offers < limit[wanting]).sum(axis=1) > quorum).any():
                    offers = np.minimum(offers[served], _UNRELATED)
                    everyone = np.broadcast_to(np.arange(offers.shape[1]), offers.shape)
                    k = min(NEIGHBOURS_PER_PERPLEXITY * _DONORS, offers.shape[1])
                    kin = nearest_kin(everyone, offers, k, _DONORS)
                    x[cells[wanting[served]]] = self._modes[view](kin.nearest, kin.shares)

        map_blocks(borrow, len(lacking), HEAVY_BLOCK)
        return Views.of(arrays)

    @cached_property
    def _noise(self) -> Floats:
        return own_noise(self._donors) * self._units**2

    @cached_property
    def _modes(self) -> list[Modes]:
        return [Modes(self._donors.observed(view)[1]) for view in range(len(self._donors))]

    def _weighted(self, views: Views) -> Views:
        """Return the views in float64, so that the choice of donors does not depend on the block."""
        arrays = tuple(
            x.astype(np.float64) * u for x, u in zip(views.arrays, self._units, strict=True)
        )
        return Views(arrays, views.present)


def variances(views: Views) -> Floats:
    """Return each view's total variance, or 1 if it has none."""
    observed = (views.observed(view)[1] for view in range(len(views)))
    return np.array([(x.var(axis=0).sum() if len(x) else 0) or 1 for x in observed], np.float64)


def _without(views: Views, dropped: Bools) -> Views:
    if not dropped.any():
        return views
    dropped = dropped & (views.present & ~dropped).any(axis=1, keepdims=True)
    pairs = zip(views.arrays, dropped.T, strict=True)
    return Views.of([np.where(gone[:, None], np.nan, x) for x, gone in pairs])


def _shared_squares(views: Views, others: Views, noise: Floats, weights: Floats) -> Floats:
    """Return squared distances per unit of weight, in the views that two cells share, or inf.

    The others' own `noise` is taken off, or the quietest of them would be near to every cell.
    """
    x, y = views.joined(), others.joined()
    own, theirs = (np.add.reduceat(a * a, views.bounds[:-1], axis=1) for a in (x, y))
    squares = (
        np.hstack([x, own, views.present]) @ np.hstack([-2 * y, others.present, theirs - noise]).T
    )
    shared = (views.present * weights) @ others.present.T
    return np.divide(squares, shared, out=np.full_like(squares, np.inf), where=shared > 0)
