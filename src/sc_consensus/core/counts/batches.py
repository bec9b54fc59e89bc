"""Correcting views for batches with Harmony, and measuring how well batches mix."""

from collections.abc import Mapping

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.neighbors import nearest_neighbors
from ..base.parallel import thread_count
from ..base.sampling import combined, sample_rows
from ..measures.metrics import mixing
from .mergers import restrained

FEWEST_FOR_HARMONY = 16  # cells. It takes a cluster for every 30, rounded, and needs one.
_SAMPLE, _NEIGHBOURS = 4000, 10


def harmonised(
    views: list[Floats], batches: Mapping[str, Ints], seed: int
) -> tuple[list[Floats], Floats]:
    """Return the corrected views, and the weight that `restrained` gave each cell's own correction.

    Each complete view is corrected, and then all of them once more, side by side. One view in which
    Harmony stops short brings the batches back for all. On the T cells of pbmc_integrations, neither
    round alone mixes them.
    """
    corrected = [_harmony(x, batches, seed) for x in views]
    corrected = corrected if len(views) == 1 else _together(corrected, batches, seed)
    spreads = [_spread(x) for x in views]
    after = np.hstack([x / spread for x, spread in zip(corrected, spreads, strict=True)])
    after, trust = restrained(_side_by_side(views), after, combined(list(batches.values())))
    return _apart(after, spreads), trust


def _together(views: list[Floats], batches: Mapping[str, Ints], seed: int) -> list[Floats]:
    return _apart(_harmony(_side_by_side(views), batches, seed), [_spread(x) for x in views])


class Mixing:
    """The share of a cell's neighbours that have another code, over the share expected by chance."""

    def __init__(self, views: list[Floats], cells: Ints) -> None:
        self._cells = cells[sample_rows(len(cells), _SAMPLE, np.random.default_rng(0))]
        x = _side_by_side([view[self._cells] for view in views])
        self._nearest = nearest_neighbors(x, min(_NEIGHBOURS, len(x) - 1)).indices

    def __call__(self, codes: Ints) -> float:
        """Return it for one code per row of the views; NaN if the sample has only one."""
        own = codes[self._cells]
        return mixing(own, own[self._nearest], own)


def _harmony(x: Floats, batches: Mapping[str, Ints], seed: int) -> Floats:
    from harmonypy import run_harmony

    # Components × cells, since a square matrix would be taken for that. The result is cells × those.
    found = run_harmony(
        x.T, dict(batches), list(batches), verbose=False, random_state=seed, ncores=thread_count()
    )
    return np.asarray(found.Z_corr, np.float32)


def _side_by_side(views: list[Floats]) -> Floats:
    return np.hstack([x / _spread(x) for x in views]).astype(np.float32)


def _apart(joined: Floats, spreads: list[np.float32]) -> list[Floats]:
    """Undo `_side_by_side`."""
    return [spread * x for spread, x in zip(spreads, np.hsplit(joined, len(spreads)), strict=True)]


def _spread(x: Floats) -> np.float32:
    return np.float32(np.sqrt(x.var(axis=0, dtype=float).sum()) or 1)
