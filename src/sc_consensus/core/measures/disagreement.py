"""Which view is the odd one out for a group of cells.

Stress cannot say: it grows with a group's remoteness and with the crowd around it, and a fit shares
one view's fault among all. So the views are compared with each other, on things that depend neither
on a group's size nor on a view's units: which groups it overlaps, mixes with and touches, in which
order the other groups lie from it, and whether it is in one piece.
"""

from dataclasses import dataclass
from functools import cache, reduce
from itertools import permutations
from typing import Self

import numpy as np
from scipy.spatial.distance import pdist

from ..base.arrays import Bools, Floats, Ints
from ..base.distances import squared_distances
from ..base.neighbors import mean_over, nearest_neighbors
from ..base.sampling import ranks_in_groups
from ..base.views import MAP_WIDTH, Views
from .splits import MOST_CELLS, split_scores

FEWEST_CELLS = 10  # of a group; fewer overlap others by chance
_SAMPLED, _MOST_EACH = 3000, 150  # cells in all, whose pairs take a second a view, and of one group
_NEIGHBOURHOOD = 0.5  # of a group, so that a cell of a lone group has only its own around it
_FOOTRULE_OF_CHANCE = 1 / 3  # the mean difference of two unrelated ranks between 0 and 1
# UMAP and t-SNE arrange islands at will, so a group's place counts only beyond three times what is
# usual in the run.
_USUAL_QUANTILE, _MARGIN = 0.75, 3
# The margin and the least score worth a remark were chosen so that sound inputs show nothing on
# stephenson, duo8eq, pbmc700, multibench_latent, worm_l2_neurons and stuart.
NOTABLE = 0.35
# This many edges are added to a group's border as if they were kept, so that one stray cell is no torn
# contact. Chosen, with the median as the length of a torn edge, on stephenson, duo8eq, pbmc700 and
# worm_l2_neurons.
_KEPT_EDGES = 20
# Sound inputs differ somewhat in how a group mixes with others, so this much of the difference is
# ignored; it was chosen on stephenson and snare_counts.
# In a smaller group than this, a cell's neighbours cannot all be of its own.
_USUAL_UNMIXING, _FEWEST_MIXED = 0.15, 50
ELSEWHERE, SPLIT = -1, -2  # in place of a partner


@dataclass(frozen=True)
class Disagreement:
    """Groups × views: how far a view differs from most others, from 0 to 1, and in what.

    `partner` is the group whose overlap or contact differs most, and `is_closer` says whether it is
    closer in this view. It is `ELSEWHERE` if the group's place among the others differs more, and
    `SPLIT` if a gap within the group does.
    """

    score: Floats
    partner: Ints
    is_closer: Bools


@dataclass(frozen=True)
class _Arrangement:
    """Cells in one view: their places `x`, their `nearest` neighbours, and their groups' `relations`."""

    x: Floats
    nearest: Ints
    median_distance: float
    relations: tuple[Floats, Floats]

    @classmethod
    def of(cls, x: Floats, codes: Ints, n_groups: int) -> Self:
        nearest = nearest_neighbors(x, FEWEST_CELLS - 1).indices
        # Noise in many columns would mix groups that every map separates.
        if x.shape[1] > MAP_WIDTH:
            x = mean_over(x, np.column_stack([np.arange(len(x)), nearest]))
            nearest = nearest_neighbors(x, FEWEST_CELLS - 1).indices
        return cls(x, nearest, float(np.median(pdist(x))), _relations(x, codes, n_groups))


def balanced_sample(codes: Ints, rng: np.random.Generator) -> Ints:
    """Return up to equally many cells of each group that is large enough. The code -1 is no group."""
    order = rng.permutation(np.flatnonzero(codes >= 0))
    sizes = np.bincount(codes[order], minlength=1)
    largest = np.argsort(-sizes, kind="stable")[: _SAMPLED // FEWEST_CELLS]
    kept = largest[sizes[largest] >= FEWEST_CELLS]
    is_early = ranks_in_groups(codes[order]) < MOST_CELLS
    return np.sort(order[np.isin(codes[order], kept) & is_early])


def disagreement(views: Views, codes: Ints) -> Disagreement:
    """Compare each of two or more views with the others, on the cells that both have."""
    order = np.random.default_rng(0).permutation(len(codes))
    each = min(_SAMPLED // (codes.max() + 1), _MOST_EACH)
    few = np.sort(order[ranks_in_groups(codes[order]) < each])
    return reduce(_higher, [*_between_groups(views.take(few), codes[few]), _by_split(views, codes)])


def _between_groups(views: Views, codes: Ints) -> list[Disagreement]:
    n_views, n_groups = len(views), codes.max() + 1

    @cache
    def arrangement(view: int, shared: bytes) -> _Arrangement:
        cells = np.frombuffer(shared, bool)
        return _Arrangement.of(views.arrays[view][cells], codes[cells], n_groups)

    overlaps, places = np.full((2, n_groups, n_views, n_views, n_groups), np.nan)
    torn, unmixed = np.zeros((2, *overlaps.shape))
    for view, other in permutations(range(n_views), 2):
        shared = views.present[:, view] & views.present[:, other]
        shared &= np.bincount(codes[shared], minlength=n_groups)[codes] >= FEWEST_CELLS
        if len(np.unique(codes[shared])) < 2:
            continue
        own, theirs = arrangement(view, shared.tobytes()), arrangement(other, shared.tobytes())
        overlaps[:, view, other], places[:, view, other] = np.subtract(
            own.relations, theirs.relations
        )
        torn[:, view, other] = _torn_contacts(own, theirs, codes[shared], n_groups)
        unmixed[:, view, other] = _unmixing(own, theirs, codes[shared], n_groups)
    compared = np.where(np.isnan(places).all(axis=3), np.nan, 1)
    return [
        _by_overlap(overlaps, places, compared),
        _by_contact(torn, compared),
        _by_mixing(unmixed, compared),
    ]


def _by_overlap(overlaps: Floats, places: Floats, compared: Floats) -> Disagreement:
    """Add the change of a group's overlaps and that of its place. Both are per view and other view."""
    overlaps = np.nan_to_num(overlaps)
    gained, lost = (np.maximum(sign * overlaps, 0).sum(axis=3) for sign in (1, -1))
    mixing, typical = _against_most(np.maximum(gained, lost) * compared)
    shift = _against_most(_reordering(places) * compared)[0]
    if not np.isnan(shift).all():
        shift = (shift - _MARGIN * np.nanquantile(shift, _USUAL_QUANTILE)) / _FOOTRULE_OF_CHANCE
    changes = _against(overlaps, typical)
    partner = np.abs(changes).argmax(axis=2)
    return Disagreement(
        score=np.minimum(mixing + np.maximum(shift, 0), 1),
        partner=np.where(shift > mixing, ELSEWHERE, partner),
        is_closer=np.take_along_axis(changes, partner[:, :, None], 2)[:, :, 0] > 0,
    )


def _by_contact(torn: Floats, compared: Floats) -> Disagreement:
    """Score a view by the share of a group's contacts in the other views that it tears.

    That takes two other views, since a contact in a single one may be its own artefact.
    """
    score, typical = _against_most(torn.sum(axis=3).clip(0) * compared)
    score *= np.nansum(compared, axis=2) >= 2
    return Disagreement(score, _against(torn, typical).argmax(axis=2), np.zeros(score.shape, bool))


def _by_mixing(unmixed: Floats, compared: Floats) -> Disagreement:
    """Score a view by how much more or less a group's cells have other groups as their neighbours.

    That finds batches that one view parts within each cell type, although they overlap as a whole.
    """
    score, typical = _against_most(np.abs(unmixed.sum(axis=3)) * compared)
    changes = _against(unmixed, typical)
    direction = np.sign(changes.sum(axis=2, keepdims=True))
    partner = (direction * changes).argmax(axis=2)
    return Disagreement(score - _USUAL_UNMIXING, partner, direction[:, :, 0] < 0)


def _by_split(views: Views, codes: Ints) -> Disagreement:
    """Score a view by its widest gap within a group, if most other views have none there."""
    groups = (views.take(np.flatnonzero(codes == group)) for group in range(codes.max() + 1))
    score = _against_most(np.array([split_scores(own) for own in groups]))[0]
    return Disagreement(score, np.full(score.shape, SPLIT), np.zeros(score.shape, bool))


def _higher(first: Disagreement, second: Disagreement) -> Disagreement:
    """Keep the higher score of each group and view, with its reason."""
    is_second = second.score > first.score
    return Disagreement(
        np.where(is_second, second.score, first.score),
        np.where(is_second, second.partner, first.partner),
        np.where(is_second, second.is_closer, first.is_closer),
    )


def _torn_contacts(own: _Arrangement, other: _Arrangement, codes: Ints, n_groups: int) -> Floats:
    """Return groups × groups: the share of the first's border that leads to the second, and is torn.

    A group's border consists of the edges that join it to any other group in the `other` view's
    neighbour graph. An edge is torn if it is longer in the `own` view than the median of all distances.
    The torn share of all edges is subtracted, since two maps of noise tear a third of each other's.
    """
    starts, stops = np.arange(len(codes)).repeat(other.nearest.shape[1]), other.nearest.ravel()
    is_torn = np.linalg.norm(own.x[starts] - own.x[stops], axis=1) > own.median_distance
    edges, torn = np.zeros((2, n_groups, n_groups))
    for table, counted in ((edges, 1), (torn, is_torn - is_torn.mean())):
        np.add.at(table, (codes[starts], codes[stops]), counted)
        table += table.T
        np.fill_diagonal(table, 0)
    return torn / (edges.sum(axis=1, keepdims=True) + _KEPT_EDGES)


def _unmixing(own: _Arrangement, other: _Arrangement, codes: Ints, n_groups: int) -> Floats:
    """Return groups × groups: how many fewer of the first's neighbours are of the second in `own`.

    The unit is all its neighbours from other groups, in the view with more, but at least half of all.
    """
    sizes, shares = np.bincount(codes, minlength=n_groups), np.zeros((2, n_groups, n_groups))
    for table, nearest in zip(shares, (own.nearest, other.nearest), strict=True):
        np.add.at(
            table, (codes[:, None], codes[nearest]), 1 / (sizes[codes, None] * nearest.shape[1])
        )
        np.fill_diagonal(table, 0)
    unit = np.maximum(shares.sum(axis=2).max(axis=0), 0.5)
    return (shares[1] - shares[0]) * ((sizes >= _FEWEST_MIXED) / unit)[:, None]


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


def _against(differences: Floats, others: Ints) -> Floats:
    """Return groups × views × groups: each view's `differences` from one of the other views."""
    return np.take_along_axis(differences, others[:, :, None, None], 2)[:, :, 0]


def _relations(x: Floats, codes: Ints, n_groups: int) -> tuple[Floats, Floats]:
    """Return groups × groups: the overlap of each pair, and the rank of the second from the first.

    Every group has a mass of 1, whatever its size. Group h's share of g is its part in the mass
    that is nearest to g's cells, and the overlap is the larger of their two shares: a compact group
    inside a diffuse one has only its own cells around it. Both are NaN for a group without cells.
    """
    sizes = np.bincount(codes, minlength=n_groups)
    shares, ranks = np.full((2, n_groups, n_groups), np.nan)
    has = sizes > 0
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
