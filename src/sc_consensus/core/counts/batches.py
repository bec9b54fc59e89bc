"""Correcting views for batches with Harmony, and measuring how well batches mix."""

from collections.abc import Mapping

import numpy as np

from ..base.arrays import Bools, Floats, Ints
from ..base.leaves import grouped
from ..base.neighbors import mean_over, nearest_neighbors
from ..base.parallel import thread_count
from ..base.sampling import combined, ranks_in_groups, sample_rows
from ..base.soft_groups import SoftGroups
from ..measures.metrics import mixing
from .mergers import restrained

FEWEST_FOR_HARMONY = 16  # cells. It takes a cluster for every 30, rounded, and needs one.
_SAMPLE, _NEIGHBOURS = 4000, 10
# Of more cells, Harmony takes a sample. Tried on pbmc_integrations, kang_donors and asap_batches, this
# mixes the batches at least as well as Harmony on all their cells, and keeps the same types apart.
_MANY, _SAMPLED, _OF_EACH_BATCH, _FOLLOWED = 10_000, 3000, 500, 5


def harmonised(
    views: list[Floats], batches: Mapping[str, Ints], seed: int
) -> tuple[list[Floats], Floats]:
    """Return the corrected complete views, and the weight that `restrained` gave each cell's move."""
    codes, spreads = combined(list(batches.values())), [_spread(x) for x in views]
    is_sampled = _sample(codes, seed)
    sample = {name: own[is_sampled] for name, own in batches.items()}
    corrected = _two_rounds([x[is_sampled] for x in views], sample, seed)
    before, after = _joined(views, spreads), _joined(corrected, spreads)
    if not is_sampled.all():
        after = _extended(before, after, is_sampled, grouped(codes))
    after, trust = restrained(before, after, codes)
    return _apart(after, spreads), trust


def _sample(codes: Ints, seed: int) -> Bools:
    """Choose the cells that Harmony gets: all, or of very many the same number from each batch."""
    is_sampled = np.ones(len(codes), bool)
    if len(codes) > _MANY:
        order = np.random.default_rng(seed).permutation(len(codes))
        each = max(_SAMPLED // (codes.max() + 1), _OF_EACH_BATCH)
        is_sampled[order] = ranks_in_groups(codes[order]) < each
    return is_sampled


def _two_rounds(views: list[Floats], batches: Mapping[str, Ints], seed: int) -> list[Floats]:
    """Correct each view, and then all of them once more, side by side.

    One view in which Harmony stops short brings the batches back for all. On the T cells of
    pbmc_integrations, neither round alone mixes them.
    """
    if len(views) > 1:
        views = [_harmony(x, batches, seed) for x in views]
    return _together(views, batches, seed)


def _together(views: list[Floats], batches: Mapping[str, Ints], seed: int) -> list[Floats]:
    spreads = [_spread(x) for x in views]
    return _apart(_harmony(_joined(views, spreads), batches, seed), spreads)


def _extended(x: Floats, corrected: Floats, is_sampled: Bools, batches: list[Ints]) -> Floats:
    """Return all cells corrected, given the `corrected` rows of a sample.

    A cell moves as the nearest sampled cells of its batch did. Their moves hold the sample's noise, and
    miss a rare type, so what is left between the batches is then measured on all cells, and removed.
    """
    moves = np.empty_like(x)
    moves[is_sampled] = corrected - x[is_sampled]
    for cells in batches:
        led, leaders = cells[~is_sampled[cells]], cells[is_sampled[cells]]
        if len(led):
            found = nearest_neighbors(x[leaders], _FOLLOWED, query=x[led], effort="quick")
            moves[led] = mean_over(moves[leaders], found.indices)
    moved = x + moves
    return moved - SoftGroups.of(corrected).offsets(moved, batches)


class Mixing:
    """The share of a cell's neighbours that have another code, over the share expected by chance."""

    def __init__(self, views: list[Floats], cells: Ints) -> None:
        self._cells = cells[sample_rows(len(cells), _SAMPLE, np.random.default_rng(0))]
        views = [view[self._cells] for view in views]
        x = _joined(views, [_spread(view) for view in views])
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


def _joined(views: list[Floats], spreads: list[np.float32]) -> Floats:
    return np.hstack([x / own for x, own in zip(views, spreads, strict=True)], dtype=np.float32)


def _apart(joined: Floats, spreads: list[np.float32]) -> list[Floats]:
    """Undo `_joined`."""
    return [spread * x for spread, x in zip(spreads, np.hsplit(joined, len(spreads)), strict=True)]


def _spread(x: Floats) -> np.float32:
    return np.float32(np.sqrt(x.var(axis=0, dtype=float).sum()) or 1)
