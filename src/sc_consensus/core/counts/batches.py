"""Correcting views for batches with Harmony, and measuring how well batches mix."""

from collections.abc import Mapping

import numpy as np

from ..base.arrays import Floats, Ints
from ..base.leaves import grouped
from ..base.neighbors import mean_over, nearest_neighbors
from ..base.parallel import thread_count
from ..base.sampling import combined, ranks_in_groups, sample_rows
from ..measures.metrics import mixing
from .mergers import restrained

FEWEST_FOR_HARMONY = 16  # cells. It takes a cluster for every 30, rounded, and needs one.
_SAMPLE, _NEIGHBOURS = 4000, 10
# Of more cells, the first round takes a sample. On pbmc_integrations, even a smaller one mixes as well.
_MANY, _FIRST_ROUND, _OF_EACH_BATCH, _FOLLOWED = 10_000, 3000, 500, 5


def harmonised(
    views: list[Floats], batches: Mapping[str, Ints], seed: int
) -> tuple[list[Floats], Floats]:
    """Return the corrected views, and the weight that `restrained` gave each cell's own correction.

    Each complete view is corrected, and then all of them once more, side by side. One view in which
    Harmony stops short brings the batches back for all. On the T cells of pbmc_integrations, neither
    round alone mixes them.
    """
    codes = combined(list(batches.values()))
    begun = _each_apart(views, batches, codes, seed) if len(views) > 1 else views
    corrected = _together(begun, batches, seed)
    spreads = [_spread(x) for x in views]
    after = np.hstack([x / spread for x, spread in zip(corrected, spreads, strict=True)])
    after, trust = restrained(_side_by_side(views), after, codes)
    return _apart(after, spreads), trust


def _each_apart(
    views: list[Floats], batches: Mapping[str, Ints], codes: Ints, seed: int
) -> list[Floats]:
    """Correct each view by itself, in a sample of each batch, whose shifts the other cells follow.

    What that leaves, such as the shift of a rare type, is for the round that takes all cells.
    """
    order, is_sampled = (
        np.random.default_rng(seed).permutation(len(codes)),
        np.ones(len(codes), bool),
    )
    if len(codes) > _MANY:
        each = max(_FIRST_ROUND // (codes.max() + 1), _OF_EACH_BATCH)
        is_sampled[order] = ranks_in_groups(codes[order]) < each
    sample = {name: own[is_sampled] for name, own in batches.items()}
    shifts = [np.zeros_like(x) for x in views]
    for x, shift in zip(views, shifts, strict=True):
        shift[is_sampled] = _harmony(x[is_sampled], sample, seed) - x[is_sampled]
    space = _side_by_side(views)
    for cells in grouped(codes):
        led, leaders = cells[~is_sampled[cells]], cells[is_sampled[cells]]
        if len(led):
            found = nearest_neighbors(space[leaders], _FOLLOWED, query=space[led], effort="quick")
            for shift in shifts:
                shift[led] = mean_over(shift[leaders], found.indices)
    return [x + shift for x, shift in zip(views, shifts, strict=True)]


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
