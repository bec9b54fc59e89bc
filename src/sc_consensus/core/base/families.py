"""Views that describe one measurement in several ways, and so count as one modality."""

from dataclasses import dataclass, replace

import numpy as np

from .arrays import TRACE, Floats, Ints, principal_axes
from .mosaic import filled
from .views import Views

_SAMPLE = 20_000  # cells, for a family's principal axes


@dataclass(frozen=True)
class Families:
    """The family `of_view`, numbered in the order of their first views."""

    of_view: Ints

    @property
    def firsts(self) -> Ints:
        """Each family's first view."""
        return np.unique(self.of_view, return_index=True)[1]

    def totals(self, weights: Floats) -> Floats:
        """Return each family's sum of the views' weights."""
        return np.bincount(self.of_view, weights).astype(np.float64)

    def spread(self, values: Floats, weights: Floats | None = None) -> Floats:
        """Share out the families' `values`, along the last axis, among their views."""
        weights = np.ones(len(self.of_view)) if weights is None else weights + TRACE
        shares = weights / self.totals(weights)[self.of_view]
        return values[..., self.of_view] * shares.astype(values.dtype)

    def pooled(self, views: Views, weights: Floats | None = None) -> Views:
        """Return one view per family: the principal components of its own, side by side."""
        if len(self.firsts) == len(views):
            return views
        shares = self.spread(np.ones(len(self.firsts)), weights)
        groups = (np.flatnonzero(self.of_view == family) for family in range(len(self.firsts)))
        arrays = [_pooled(views.select(own), shares[own]) for own in groups]
        return replace(Views.of(arrays), links=views.select(self.firsts).links)


def _pooled(views: Views, shares: Floats) -> Floats:
    if len(views) == 1:
        return views.arrays[0]
    has = np.asarray(views.present.any(axis=1))
    arrays = views.arrays if views.present[has].all() else filled(views).arrays
    rows, roots = np.flatnonzero(has)[:: has.sum() // _SAMPLE + 1], np.sqrt(shares)
    sample = np.hstack([root * x[rows] for root, x in zip(roots, arrays, strict=True)])
    axes = principal_axes(sample, np.diff(views.bounds).max())
    axes /= np.sqrt((sample @ axes).var(axis=0).sum())
    parts = zip(arrays, roots, np.split(axes, views.bounds[1:-1]), strict=True)
    total = sum(x @ (root * own).astype(np.float32) for x, root, own in parts)
    return np.where(has[:, None], total, np.float32(np.nan))
