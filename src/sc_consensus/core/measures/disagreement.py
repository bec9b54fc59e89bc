"""Which view is the odd one out for a group of cells.

Stress cannot say: it grows with a group's remoteness and with the crowd around it, and a fit shares
one view's fault among all. So the views are compared with each other, on two things that depend
neither on a group's size nor on a view's units: which groups it overlaps, and in which order the
other groups lie from it.
"""

from dataclasses import dataclass
from functools import cache
from itertools import permutations

import numpy as np

from ..base.arrays import Bools, Floats, Ints
from ..base.distances import squared_distances
from ..base.neighbors import mean_over, nearest_neighbors
from ..base.sampling import ranks_in_groups
from ..base.views import MAP_WIDTH, Views

FEWEST_CELLS = 10  # of a group; fewer overlap others by chance
_SAMPLED, _MOST_EACH = 3000, 150  # cells in all, whose pairs take under a second, and of one group
_NEIGHBOURHOOD = 0.5  # of a group, so that a cell of a lone group has only its own around it
_FOOTRULE_OF_CHANCE = 1 / 3  # the mean difference of two unrelated ranks between 0 and 1
# UMAP and t-SNE arrange islands at will, so a group's place counts only beyond three times what is
# usual in the run.
_USUAL_QUANTILE, _MARGIN = 0.75, 3
# The margin and the least score worth a remark were chosen so that sound inputs show nothing on
# stephenson, duo8eq, pbmc700, multibench_latent, worm_l2_neurons and stuart.
NOTABLE = 0.35


@dataclass(frozen=True)
class Disagreement:
    """Groups × views: how far a view differs from most others, from 0 to 1, and in what.

    `partner` is the group whose overlap differs most, and `is_closer` says whether it is larger in
    this view. The partner is -1 where the group's place among the others differs more.
    """

    score: Floats
    partner: Ints
    is_closer: Bools


def balanced_sample(codes: Ints, rng: np.random.Generator) -> Ints:
    """Return equally many cells of each group, or all that it has. The code -1 is no group."""
    order = rng.permutation(np.flatnonzero(codes >= 0))
    sizes = np.bincount(codes[order], minlength=1)
    largest = np.argsort(-sizes, kind="stable")[: _SAMPLED // FEWEST_CELLS]
    kept = largest[sizes[largest] >= FEWEST_CELLS]
    each = min(_SAMPLED // max(len(kept), 1), _MOST_EACH)
    return np.sort(order[np.isin(codes[order], kept) & (ranks_in_groups(codes[order]) < each)])


def disagreement(views: Views, codes: Ints) -> Disagreement:
    """Compare each of two or more views with the others, on the cells that both have."""
    n_views, n_groups = len(views), codes.max() + 1

    @cache
    def relations(view: int, shared: bytes) -> tuple[Floats, Floats]:
        cells = np.frombuffer(shared, bool)
        return _relations(views.arrays[view][cells], codes[cells], n_groups)

    overlaps = np.full((n_groups, n_views, n_views, n_groups), np.nan)
    places = overlaps.copy()
    for view, other in permutations(range(n_views), 2):
        shared = views.present[:, view] & views.present[:, other]
        shared &= np.bincount(codes[shared], minlength=n_groups)[codes] >= FEWEST_CELLS
        own, theirs = relations(view, shared.tobytes()), relations(other, shared.tobytes())
        overlaps[:, view, other], places[:, view, other] = np.subtract(own, theirs)
    compared = np.where(np.isnan(places).all(axis=3), np.nan, 1)
    overlaps = np.nan_to_num(overlaps)
    gained, lost = (np.maximum(sign * overlaps, 0).sum(axis=3) for sign in (1, -1))
    mixing, typical = _against_most(np.maximum(gained, lost) * compared)
    shift = _against_most(_reordering(places) * compared)[0]
    if not np.isnan(shift).all():
        shift = (shift - _MARGIN * np.nanquantile(shift, _USUAL_QUANTILE)) / _FOOTRULE_OF_CHANCE
    changes = np.take_along_axis(overlaps, typical[:, :, None, None], 2)[:, :, 0]
    partner = np.abs(changes).argmax(axis=2)
    return Disagreement(
        score=np.minimum(mixing + np.maximum(shift, 0), 1),
        partner=np.where(shift > mixing, -1, partner),
        is_closer=np.take_along_axis(changes, partner[:, :, None], 2)[:, :, 0] > 0,
    )


def _reordering(changes: Floats) -> Floats:
    """Return the mean change of the ranks along the last axis that no one group accounts for.

    When another group moves, its own rank may change by any amount, and every other by one place.
    """
    known = np.maximum((~np.isnan(changes)).sum(axis=-1), 2)
    beyond = np.maximum(np.abs(np.nan_to_num(changes)) - 1 / (known[..., None] + 1), 0)
    return (beyond.sum(axis=-1) - beyond.max(axis=-1)) / (known - 1)


def _against_most(differences: Floats) -> tuple[Floats, Ints]:
    """Return the lower median over the last axis, without NaN, and where it lies."""
    middle = np.maximum((~np.isnan(differences)).sum(axis=2, keepdims=True) - 1, 0) // 2
    at = np.take_along_axis(np.argsort(differences, axis=2), middle, 2)
    return np.take_along_axis(differences, at, 2)[:, :, 0], at[:, :, 0]


def _relations(x: Floats, codes: Ints, n_groups: int) -> tuple[Floats, Floats]:
    """Return groups × groups: the overlap of each pair, and the rank of the second from the first.

    Every group has a mass of 1, whatever its size. Group h's share of g is its part in the mass
    that is nearest to g's cells, and the overlap is the larger of their two shares: a compact group
    inside a diffuse one has only its own cells around it. Both are NaN for a group without cells.
    """
    sizes = np.bincount(codes, minlength=n_groups)
    shares, ranks = np.full((2, n_groups, n_groups), np.nan)
    has = sizes > 0
    if has.sum() < 2:
        return shares, ranks
    if x.shape[1] > MAP_WIDTH:  # or noise in many columns would mix groups that every map separates
        nearest = nearest_neighbors(x, FEWEST_CELLS - 1).indices
        x = mean_over(x, np.column_stack([np.arange(len(x)), nearest]))
    for group in np.flatnonzero(has):
        squared = squared_distances(x[codes == group].astype(np.float64), x)
        around = codes[np.argsort(squared, axis=1)[:, 1:]]
        mass = 1 / sizes[around]
        nearer = np.cumsum(mass, axis=1) - mass
        within = np.clip(_NEIGHBOURHOOD - nearer, 0, mass) / _NEIGHBOURHOOD
        for table, values in ((shares, within), (ranks, mass * nearer / has.sum())):
            table[group, has] = np.bincount(around.ravel(), values.ravel(), n_groups)[has] / len(
                mass
            )
            table[group, group] = np.nan
    return np.maximum(shares, shares.T), ranks
