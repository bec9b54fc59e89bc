"""Groups of cells that a weak view sets apart by an empty gap.

A rare type adds almost nothing to a view's variance, so the view's weight cannot speak for it. The
gap is what tells it from a heavy tail, whose cells trail back to the rest.
"""

import numpy as np

from ..arrays import Bools, Floats, whitened
from ..metrics import sample_rows
from ..neighbors import nearest_neighbors
from ..views import Views

_FEWEST_CELLS = 10  # a smaller group could not fill its cells' neighbourhoods
_SAMPLE = 20_000  # holds ten cells of a type that is one in 2,000
_CELLS_PER_DIRECTION = 20  # with more directions, a few cells of pure noise can be set apart
_SEEDS = 48  # remote ones find rare groups, and as many random ones find the common
_STEPS = 8  # of two-means, which only has to settle in a gap
# Within this many standard deviations of a group, the other cells must be this few beside its own.
# A Gaussian's or a uniform's far half has over 0.6 there, and a group 7 deviations out next to none.
_GAP, _MOST_IN_GAP = 3, 0.15
# A common group must also lie off the centre of the other views, by this share of their variance.
# Otherwise it is a batch: the ATAC of snare_cortex sets apart twelve such groups.
_RARE, _OFF_CENTRE = 0.02, 0.1
_APART = (
    10.0  # five times the mean squared distance of two cells, so that it holds `in_context` too
)


def marked(views: Views, strengths: Floats, rng: np.random.Generator) -> Views:
    """Give each weak view a column for each group that it sets apart.

    Once the view is weighted by its strength, the column keeps any neighbourhood from reaching
    across the gap.
    """
    arrays = list(views.arrays)
    for view in np.flatnonzero(strengths < 1).tolist():
        cells, x = views.observed(view)
        found = separated_groups(x, rng)
        groups = np.zeros((views.n_cells, found.shape[1]), bool)
        groups[cells] = found
        kept = [g.mean() <= _RARE or _off_centre(views, view, g) for g in groups.T]
        height = np.sqrt(_APART * (1 / strengths[view] - 1), dtype=np.float32)
        marks = np.where(views.present[:, [view]], height * groups[:, kept], np.float32(np.nan))
        arrays[view] = np.hstack([arrays[view], marks])
    return views.with_arrays(arrays)


def separated_groups(x: Floats, rng: np.random.Generator) -> Bools:
    """Return cells × groups: whether each cell is in each group that `x` sets apart."""
    rows = sample_rows(len(x), _SAMPLE, rng)
    if len(rows) < 2 * _FEWEST_CELLS:
        return np.zeros((len(x), 0), bool)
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
    return _nearer(x, centres[:, kept])


def _seeds(x: Floats, rng: np.random.Generator) -> Floats:
    """Return, as columns, the means of some cells' neighbours, which a lone outlier cannot sway."""
    nearest = nearest_neighbors(x, _FEWEST_CELLS - 1).indices
    means = np.divide(sum(x[column] for column in nearest.T), np.float32(nearest.shape[1]))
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
    in_gap = others > own.mean() - _GAP * max(own.std(), others.std())
    return bool(np.count_nonzero(in_gap) < _MOST_IN_GAP * size)


def _off_centre(views: Views, view: int, members: Bools) -> bool:
    others = (x[members & has] for x, has in zip(views.arrays, views.present.T, strict=True))
    return any(
        other != view and len(x) and np.square(x.mean(axis=0)).sum() >= _OFF_CENTRE
        for other, x in enumerate(others)
    )
