"""Whether there is a gap between two clusters: a place with few cells on the way between them."""

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Floats, Ints
from .contrast import linear_discriminant

# The constants were chosen on simulated noise, gradients and rare types, and on the first half of the
# benchmark's sets.
GAP = 0.6  # of the lower peak's density
# The Poisson standard errors by which a window must be emptier than the peaks beside it. At 2.75, a tenth
# of the cuts through simulated gradients and noise have a gap if the clusters have 30 cells; at 3, under 5%.
_SURE = 3.0
_MARGIN = 2.0  # standard errors, which are added to its share of the lower peak
_WINDOW = 0.25  # of the distance between the clusters' medians
_BORDER, _CORRIDOR = 0.2, 0.75  # of the smaller cluster, and of the cells at the border
_KEPT = 30  # cells of each cluster that the corridor holds at least; a rare type has none to spare
FEWEST_CELLS = 10  # fewer can never fill a window by three standard errors
_CENTRES = np.linspace(-_WINDOW, 1 + _WINDOW, 49)  # of the windows, with the medians at 0 and 1


def valley(x: Floats, first: Ints, second: Ints) -> float:
    """Return the density between two clusters as a share of the lower peak: an upper bound, up to 1.

    It is NaN if there is an empty stretch between them, but too few cells to be sure of a gap. Cells
    whose row of `x` is NaN are left out.
    """
    first, second = (cells[~np.isnan(x[cells, 0])] for cells in (first, second))
    if not (len(first) and len(second)):
        return 1.0
    own, other = x[first], x[second]
    step = other.mean(axis=0, dtype=np.float64) - own.mean(axis=0, dtype=np.float64)
    direction = direction_between(own, other)
    if not direction @ step > 0:
        return 1.0
    direction /= direction @ step
    return lowest_density(
        *_in_corridor(own, other, direction.astype(x.dtype), step.astype(x.dtype))
    )


def direction_between(first: Floats, second: Floats) -> Floats:
    """Return the linear discriminant of two clusters' rows.

    Both clusters get the same weight, or a rare type would have no component of its own.
    """
    step = second.mean(axis=0, dtype=np.float64) - first.mean(axis=0, dtype=np.float64)
    return linear_discriminant(step, 2 * (_covariance(first) + _covariance(second)))


def lowest_density(first: Floats, second: Floats) -> float:
    """Do as `valley` for cells on a line, on which the second cluster lies higher.

    A window between the medians holds v cells, and the fullest windows on its two sides at least p.
    The standard error of r·p − v is √(v + r²·p). A window counts only if p − v is three of them, and
    its bound is the least r for which r·p − v is two.
    """
    low, high = np.median(first), np.median(second)
    if not high > low:
        return 1.0
    places = np.sort((np.r_[first, second] - low) / (high - low))
    starts, stops = np.searchsorted(places, [_CENTRES - _WINDOW / 2, _CENTRES + _WINDOW / 2])
    counts = (stops - starts).astype(np.float64)
    peaks = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    is_between = (_CENTRES >= 0) & (_CENTRES <= 1)
    is_dip = is_between & (min(len(first), len(second)) >= FEWEST_CELLS)
    is_dip &= peaks - counts > _SURE * np.sqrt(peaks + counts)
    v, p = counts[is_dip], peaks[is_dip]
    bounds = (v + _MARGIN * np.sqrt(v * (p + v - _MARGIN**2) / p)) / (p - _MARGIN**2)
    has_empty_window = not counts[is_between].all()
    return lowest_of([*bounds, np.nan if has_empty_window else 1])


def lowest_of(valleys: Sequence[float]) -> float:
    """Return the deepest of some valleys. It is NaN if none is a gap, but one of them might be."""
    lowest = float(np.fmin.reduce(valleys, initial=1.0))
    return np.nan if lowest >= GAP and np.isnan(valleys).any() else lowest


def _covariance(x: Floats) -> Floats:
    centred = x - x.mean(axis=0, dtype=np.float64)
    return centred.T @ centred / len(x)


def _in_corridor(first: Floats, second: Floats, direction: Floats, step: Floats) -> list[Floats]:
    """Return the places along `direction` of the cells in a corridor through the clusters' border.

    It runs along `step`. Without it, cells would pile up where a trajectory bends away, or where two
    clusters widen beyond a narrow border, and the border would look empty beside them.
    """
    places = [x @ direction for x in (first, second)]
    aside = [x - np.outer(along, step) for x, along in zip((first, second), places, strict=True)]
    count = max(FEWEST_CELLS, int(_BORDER * min(len(first), len(second))))
    borders = np.argsort(places[0])[-count:], np.argsort(places[1])[:count]
    centre = np.vstack([x[border] for x, border in zip(aside, borders, strict=True)]).mean(axis=0)
    offsets = [np.square(x - centre).sum(axis=1) for x in aside]
    widths = [np.quantile(own[at], _CORRIDOR) for own, at in zip(offsets, borders, strict=True)]
    widths += [np.sort(own)[:_KEPT][-1] for own in offsets]
    return [along[own <= max(widths)] for along, own in zip(places, offsets, strict=True)]
