"""multi-SNE's pre-training: linear maps that reduce wide, raw views."""

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Floats, principal_axes
from ..base.views import Views

_KEPT_VARIANCE = 0.8  # the paper's
_RIDGE = 0.2  # of the largest variance; enough for the paper's simulation of three noisy views
# Components are uncorrelated by construction, and the raw views of digits are far beyond this.
_RAW_WIDTH, _RAW_CORRELATION = 30, 0.1
_SAMPLED_CELLS, _SAMPLED_COLUMNS = 5000, 200  # enough to tell; not tuned

Maps = Sequence[Floats | None]


def looks_raw(x: Floats) -> bool:
    """Return whether a view is wide and has correlated columns, which components do not."""
    if x.shape[1] <= _RAW_WIDTH:
        return False
    sample = x[:: len(x) // _SAMPLED_CELLS + 1, :_SAMPLED_COLUMNS]
    sample = (sample - sample.mean(axis=0)) * _inverse_spreads(sample)
    return bool(np.abs(np.triu(sample.T @ sample, 1)).max() > _RAW_CORRELATION * len(sample))


def pca_map(x: Floats) -> Floats:
    """Return the map that standardises the columns, then keeps 80% of their variance."""
    inverse = _inverse_spreads(x)
    scaled = x * inverse
    axes = principal_axes(scaled, min(x.shape))
    explained = np.cumsum((scaled @ axes).var(axis=0))
    kept = max(2, np.searchsorted(explained, _KEPT_VARIANCE * explained[-1]) + 1)
    return inverse[:, None] * axes[:, :kept]


def cca_maps(views: Views) -> list[Floats]:
    """Return multi-set CCA's maps onto the directions that the views share.

    Each view's PCA is whitened with a ridge, lest noise correlate by chance. The joint directions
    with more variance than any one view can give are kept.
    """
    shared = views.take(np.flatnonzero(views.present.all(axis=1)))
    maps = [pca_map(views.observed(view)[1]) for view in range(len(views))]
    variances = [(x @ m).var(axis=0) for m, x in zip(maps, shared.arrays, strict=True)]
    maps = [m / np.sqrt(v + _RIDGE * v.max() + 1e-30) for m, v in zip(maps, variances, strict=True)]
    whitened = np.hstack([x @ m for m, x in zip(maps, shared.arrays, strict=True)])
    axes = principal_axes(whitened, whitened.shape[1])
    axes = axes[:, : max(2, np.count_nonzero((whitened @ axes).var(axis=0) > 1 / (1 + _RIDGE)))]
    parts = np.split(axes, np.cumsum([m.shape[1] for m in maps])[:-1])
    return [m @ part for m, part in zip(maps, parts, strict=True)]


def normalised(views: Views, maps: Maps) -> list[Floats | None]:
    """Scale the maps so that the views they give have a mean squared norm of 1, as all views do."""
    return [
        None if m is None else m / np.sqrt((views.observed(view)[1] @ m).var(axis=0).sum() + 1e-30)
        for view, m in enumerate(maps)
    ]


def reduced(views: Views, maps: Maps) -> Views:
    """Apply each view's map, if it has one."""
    return Views.of([x if m is None else x @ m for x, m in zip(views.arrays, maps, strict=True)])


def _inverse_spreads(x: Floats) -> Floats:
    """Return one over each column's standard deviation, or zero for a constant column."""
    spreads = x.std(axis=0, dtype=np.float64)
    varies = spreads > 1e-9 * spreads.max()
    return varies / np.where(varies, spreads, 1)
