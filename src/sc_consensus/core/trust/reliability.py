"""Whether a cell's true neighbours are far in the map, and its map neighbours far in the data."""

from dataclasses import dataclass

import numpy as np

from ..base.arrays import TINY, Floats
from ..base.leaves import local_order
from ..base.neighbors import distances_to
from ..base.sampling import sample_rows
from .nearness import InData, InMap

_SAMPLED = 1000  # random cells, which place a quantile of distances to about 1%
_USUAL_GAP, _MOST_FOR_DRIFT = (
    1.5,
    0.2,
)  # so that drift ranks a cell, but alone does not make it unreliable
_SAME = 1e-6  # the rounding of a view
_ALMOST_ONE = 1 - 1e-6  # which float32 still tells from 1


@dataclass(frozen=True)
class Faults:
    """Per cell, the shares of its neighbours that are `torn` from it and that have `intruded`."""

    torn: Floats
    intruded: Floats

    @property
    def scores(self) -> Floats:
        """1 without either fault, and 0 if either is complete."""
        return (1 - self.torn) * (1 - self.intruded)


def reliability(
    layout: Floats, x: Floats, k: int, rng: np.random.Generator, *, of_maps: bool
) -> tuple[Faults, Faults]:
    """Return the faults of `layout` as a map of `x`, and in any order those of it shuffled."""
    order, sampled = local_order(x), sample_rows(len(x), _SAMPLED, rng)
    data = InData.of(x[order], k, sampled, of_maps=of_maps)
    shown = InMap.of(layout[order], k, sampled, data.alike, rng)
    found, back = _faults(data, shown), np.argsort(order)
    return Faults(found.torn[back], found.intruded[back]), _faults(data, shown.shuffled(rng))


def threshold(shuffled: Faults, alpha: float) -> float:
    """Return the score to beat: 1 − √α, or what a share α of a shuffled map beats if that is more.

    A cell without any fault always passes.
    """
    chance = float(np.quantile(shuffled.scores, 1 - alpha))
    return min(max(1 - alpha**0.5, chance), _ALMOST_ONE)


def _faults(data: InData, shown: InMap) -> Faults:
    """Raise each share to its neighbours' mean, so that no cell in a fault passes by luck."""
    true, seen = data.neighbors, shown.neighbors
    torn, intruded = true.mean(shown.are_far(true.indices)), seen.mean(data.are_far(seen.indices))
    around = np.maximum(true.mean(torn[true.indices]), seen.mean(torn[seen.indices]))
    torn = 1 - (1 - np.maximum(torn, around)) * (1 - _MOST_FOR_DRIFT * _drift(data, shown))
    intruded = np.maximum(intruded, seen.mean(intruded[seen.indices]))
    return Faults(torn, np.where(shown.is_piled & (true.radius > _SAME), np.float32(1), intruded))


def _drift(data: InData, shown: InMap) -> Floats:
    """Return from 0 to 1 how much farther a cell lies from its true neighbours than they from theirs.

    This detects a cell in the next type, which is not yet far.
    """
    true = data.neighbors
    quarter = true.indices.shape[1] // 4
    gaps = np.sort(distances_to(shown.layout, shown.layout, true.indices), axis=1)[:, quarter]
    usual = _USUAL_GAP * np.median(gaps[true.indices], axis=1)
    return true.counts[:, quarter] * np.maximum(gaps - usual, 0) / (gaps + TINY)
