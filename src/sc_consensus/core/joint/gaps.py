"""Groups of cells that one modality sets apart by an empty gap, and the noise of the others hides.

A rare type adds almost nothing to a view's variance, so it does not raise the view's weight. The
gap distinguishes it from a heavy tail, whose cells are continuous with the rest.
"""

import numpy as np

from ..base.arrays import Bools, Floats, whitened
from ..base.mosaic import side_by_side
from ..base.neighbors import mean_over, nearest_neighbors
from ..base.sampling import sample_rows
from ..base.views import Views

_FEWEST_CELLS = 10  # a smaller group could not fill its cells' neighbourhoods
_SAMPLE = 20_000  # holds ten cells of a type that is one in 2,000
_CELLS_PER_DIRECTION = 20  # with more directions, a few cells of pure noise can be set apart
_SEEDS = 48  # remote ones find rare groups, and as many random ones find the common
_STEPS = 8  # of two-means, which only has to settle in a gap
# Within this many standard deviations of a group, other cells may number only this share of its size.
# The far half of a normal or a uniform distribution has over 0.6 there, and a group that lies 7
# deviations out has almost none.
_GAP, _MOST_IN_GAP = 3, 0.15
# A group of more than this share of the cells needs a wider gap. Many cells reveal narrow gaps too,
# such as those that topic models create in pbmc_multiome.
_RARE, _COMMON_GAP = 0.02, 4.5
# A group's spread, as a multiple of the other cells'. A wider group is the end of a tail, like one in
# scicar_a549.
_MOST_SPREAD = 3
# A common group must also lie away from the centre of another view, by this share of its variance.
# Otherwise it is a batch: the ATAC of snare_cortex separates twelve such groups.
_OFF_CENTRE = 0.1
# A group gets a column only if over this share of its cells' joint neighbours lie outside it, since
# a column that is not needed turns doublets into islands.
_LEAK = 0.02
_NEIGHBOURS, _TESTED_CELLS = 60, 200  # for that test: four times a graph's lists; not tuned
# The column's squared height, in squared distances from a member to its 15th nearest member. A fixed
# height, or a sharp step, would turn the doublets of cbmc_cite into islands.
_APART, _SPACING_RANK = 5.0, 15
_MEMBER = 0.5  # the membership of a cell halfway across the gap


def marked(views: Views, strengths: Floats, searched: Bools, rng: np.random.Generator) -> Views:
    """Give the `searched` views a column for each group that they set apart, and the others blur.

    Once the views are weighted by their `strengths`, it keeps neighbourhoods from crossing the gap.
    """
    found = [
        (view, group)
        for view in np.flatnonzero(searched).tolist()
        for group in _groups(views, view, rng)
    ]
    if not found:
        return views
    x, arrays = side_by_side(views, strengths), list(views.arrays)
    tested = [
        rng.permutation(np.flatnonzero(group > _MEMBER))[:_TESTED_CELLS] for _, group in found
    ]
    rows, places = np.unique(np.concatenate(tested), return_inverse=True)  # views share groups
    near = nearest_neighbors(x, min(_NEIGHBOURS, len(x) - 1), rows=rows).indices[places]
    ends = np.cumsum([len(cells) for cells in tested])
    for (view, group), cells, end in zip(found, tested, ends, strict=True):
        edges = np.s_[end - len(cells) : end, : np.count_nonzero(group > _MEMBER) // 2]
        if np.mean(group[near[edges]] < _MEMBER) > _LEAK:
            height = np.sqrt(_APART / strengths[view]) * _spacing(x[group > _MEMBER])
            mark = np.where(views.present[:, view], height * group, np.nan)
            arrays[view] = np.column_stack([arrays[view], mark.astype(np.float32)])
    return views.with_arrays(arrays)


def _spacing(members: Floats) -> float:
    rows = np.arange(len(members))[:: len(members) // _TESTED_CELLS + 1]
    found = nearest_neighbors(members, min(_SPACING_RANK, len(members) - 1), rows=rows)
    return float(np.median(found.distances[:, -1]))


def _groups(views: Views, view: int, rng: np.random.Generator) -> list[Floats]:
    """Return all cells' memberships of each group that a view sets apart, unless it is a batch."""
    cells, x = views.observed(view)
    found = separated_groups(x, rng)
    groups = np.zeros((found.shape[1], views.n_cells), np.float32)
    groups[:, cells] = found.T
    return [
        g for g in groups if np.mean(g > _MEMBER) <= _RARE or _off_centre(views, view, g > _MEMBER)
    ]


def separated_groups(x: Floats, rng: np.random.Generator) -> Floats:
    """Return cells × groups that `x` sets apart: 1 in the group, 0 outside, and between in the gap."""
    rows = sample_rows(len(x), _SAMPLE, rng)
    if len(rows) < 2 * _FEWEST_CELLS:
        return np.zeros((len(x), 0))
    x = whitened(x, len(rows) // _CELLS_PER_DIRECTION).astype(np.float32)
    sample = x[rows]
    centres = _seeds(sample, rng)
    for _ in range(_STEPS):  # two-means, of each seed against the origin
        members = _nearer(sample, centres)
        centres = sample.T @ members / np.maximum(members.sum(axis=0), 1).astype(np.float32)
    members = _nearer(sample, centres).T
    kept: list[int] = []
    for group, own in enumerate(members):
        is_new = all((own & members[k]).sum() < (own | members[k]).sum() / 2 for k in kept)
        if is_new and _stands_apart(sample @ centres[:, group], own):
            kept.append(group)
    heights = x @ centres[:, kept] / np.square(centres[:, kept]).sum(axis=0)
    return np.clip(2 * heights - 0.5, 0, 1)  # rises over the middle half of the way


def _seeds(x: Floats, rng: np.random.Generator) -> Floats:
    """Return, as columns, the means of some cells' neighbours, which one outlier barely moves."""
    means = mean_over(x, nearest_neighbors(x, _FEWEST_CELLS - 1).indices)
    remote = np.argsort(-np.einsum("ic,ic->i", x, means), kind="stable")[:_SEEDS]
    return means[np.append(remote, rng.integers(len(x), size=_SEEDS))].T


def _nearer(x: Floats, centres: Floats) -> Bools:
    """Return whether each cell is nearer to each centre, a column, than to the origin."""
    return x @ centres > np.square(centres).sum(axis=0) / 2


def _stands_apart(heights: Floats, members: Bools) -> bool:
    size = np.count_nonzero(members)
    if not _FEWEST_CELLS <= size <= len(members) / 2:
        return False
    own, others = heights[members], heights[~members]
    if own.std() > _MOST_SPREAD * others.std():
        return False
    width = _GAP if size <= _RARE * len(members) else _COMMON_GAP
    in_gap = others > own.mean() - width * max(own.std(), others.std())
    return bool(np.count_nonzero(in_gap) < _MOST_IN_GAP * size)


def _off_centre(views: Views, view: int, members: Bools) -> bool:
    others = (x[members & has] for x, has in zip(views.arrays, views.present.T, strict=True))
    return any(
        other != view and len(x) and np.square(x.mean(axis=0)).sum() >= _OFF_CENTRE
        for other, x in enumerate(others)
    )
