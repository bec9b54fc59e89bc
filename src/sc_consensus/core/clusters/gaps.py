"""Whether there is a gap between two clusters: a place with few cells on the way between them."""

import numpy as np

from ..base.arrays import Floats, Ints
from .contrast import Contrast

# The constants were chosen on simulated gradients and on the first half of the benchmark's sets.
GAP = 0.6  # of the lower peak's density
_SURE = 3.0  # Poisson standard errors
_WINDOW = 0.25  # of the distance between the clusters' medians
_BORDER, _CORRIDOR = 0.2, 0.75  # of the smaller cluster, and of the cells at the border
_KEPT = 30  # cells of each cluster that the corridor holds at least; a rare type has none to spare
_COMPONENTS = 10
_FITTED = 1000  # cells of each cluster, for the direction; all of them are counted
_FEWEST_CELLS = 10  # fewer can never fill a window by three standard errors
_CENTRES = np.linspace(-_WINDOW, 1 + _WINDOW, 49)  # of the windows, with the medians at 0 and 1


def valley(x: Floats, first: Ints, second: Ints) -> float:
    """Return the density between two clusters as a share of the lower peak: an upper bound, up to 1.

    Cells whose row of `x` is NaN are left out.
    """
    first, second = (cells[~np.isnan(x[cells, 0])] for cells in (first, second))
    if min(len(first), len(second)) < _FEWEST_CELLS:
        return 1.0
    own, other = x[first], x[second]
    direction, step = _discriminant(own, other), other.mean(axis=0) - own.mean(axis=0)
    if not direction @ step > 0:
        return 1.0
    return lowest_density(*_in_corridor(own, other, direction / (direction @ step), step))


def lowest_density(first: Floats, second: Floats) -> float:
    """Do as `valley` for cells on a line, on which the second cluster lies higher.

    A window between the medians holds v cells, and the fullest windows on its two sides at least p.
    The bound is the least r for which r·p − v is three standard errors, each √(v + r²·p).
    """
    low, high = np.median(first), np.median(second)
    if not high > low:
        return 1.0
    places = np.sort((np.r_[first, second] - low) / (high - low))
    starts, stops = np.searchsorted(places, [_CENTRES - _WINDOW / 2, _CENTRES + _WINDOW / 2])
    counts = (stops - starts).astype(np.float64)
    peaks = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    can_tell = (_CENTRES >= 0) & (_CENTRES <= 1) & (peaks > _SURE**2)
    v, p = counts[can_tell], peaks[can_tell]
    bounds = (v + _SURE * np.sqrt(v * (p + v - _SURE**2) / p)) / (p - _SURE**2)
    return float(bounds.min(initial=1))


def _discriminant(first: Floats, second: Floats) -> Floats:
    # A fixed shuffle, since the cells may be sorted by sample.
    own, other = (
        x[np.random.default_rng(0).permutation(len(x))[:_FITTED]] for x in (first, second)
    )
    rows = np.arange(len(own) + len(other))
    contrast = Contrast.of(rows[: len(own)], rows[len(own) :], np.zeros_like(rows))
    return contrast.discriminant(np.vstack([own, other]), _COMPONENTS)


def _in_corridor(first: Floats, second: Floats, direction: Floats, step: Floats) -> list[Floats]:
    """Return the places along `direction` of the cells in a corridor through the clusters' border.

    It runs along `step`. Without it, cells would pile up where a trajectory bends away, or where two
    clusters widen beyond a narrow border, and the border would look empty beside them.
    """
    places = [x @ direction.astype(x.dtype) for x in (first, second)]
    aside = [x - np.outer(along, step) for x, along in zip((first, second), places, strict=True)]
    count = max(_FEWEST_CELLS, int(_BORDER * min(len(first), len(second))))
    borders = np.argsort(places[0])[-count:], np.argsort(places[1])[:count]
    centre = np.vstack([x[border] for x, border in zip(aside, borders, strict=True)]).mean(axis=0)
    offsets = [np.square(x - centre).sum(axis=1) for x in aside]
    widths = [np.quantile(own[at], _CORRIDOR) for own, at in zip(offsets, borders, strict=True)]
    widths += [np.sort(own)[:_KEPT][-1] for own in offsets]
    return [along[own <= max(widths)] for along, own in zip(places, offsets, strict=True)]
