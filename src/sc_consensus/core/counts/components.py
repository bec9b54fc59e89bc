"""What genes and peaks share after their PCA: noisy components are down-weighted, at any depth."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..base.arrays import TINY, Bools, Floats, skew_signs
from ..base.denoising import Directions

_DEEP = 0.9  # the quantile of depth from which cells count alike, so that a few cannot dominate
_NOISY = 0.3  # the share of components, at the end, that show how noise falls with depth
_NOISE_REACH, _LEAST_REACH = 3, 1e-12  # in standard deviations; and for a component without noise
_RIDGE = 0.05  # so that an axis whose features a query mostly lacks is not blown up from the rest


def precisions(depths: Floats) -> Floats:
    """Return each cell's weight in a PCA. Unweighted, the axes follow the noise of shallow cells."""
    return np.minimum(depths, np.quantile(depths, _DEEP))


@dataclass(frozen=True)
class EqualNoise:
    """Gives each component about the same variance at every depth.

    A component's `signal` is a share of its `variance`. The rest is noise, which is proportional to
    (depth / `depth`) ** `exponent`. Left as it is, shallow cells are drawn in a rim around deep ones.
    """

    signal: Floats
    variance: Floats
    depth: float
    exponent: float

    @classmethod
    def of(cls, scores: Floats, signal: Floats, depths: Floats) -> Self:
        """Fit the exponent, between Poisson's −1 and 0, to the last components."""
        variance = scores.var(axis=0, dtype=float) + TINY
        last = np.flatnonzero(scores.any(axis=0))[-max(1, int(_NOISY * scores.shape[1])) :]
        noise = np.log((scores[:, last] ** 2 / variance[last]).sum(axis=1) + 1e-3)
        logs = np.log(depths) - np.log(depths).mean()
        exponent = float(np.clip(logs @ noise / (logs @ logs + 1), -1, 0))
        typical = np.mean(depths**exponent) ** (1 / exponent) if exponent < -1e-3 else depths.mean()
        return cls(signal, variance, float(typical), exponent)

    @classmethod
    def restored(cls, fields: Mapping[str, Any]) -> Self:
        """Rebuild it from its stored fields."""
        return cls(**fields)

    def __call__(self, scores: Floats, depths: Floats) -> Floats:
        """Return the cells' scaled scores.

        A score that noise cannot explain is left as it is. Otherwise the deep and the shallow cells
        of a rare type, which lies far out, would be moved apart.
        """
        ratios = ((np.maximum(depths, 1)[:, None] / self.depth) ** self.exponent).astype(np.float32)
        signal, noise = self.signal.astype(np.float32), (1 - self.signal).astype(np.float32)
        reach = (2 * _NOISE_REACH**2 * self.variance * noise + _LEAST_REACH).astype(np.float32)
        scores = scores.astype(np.float32, copy=False)
        is_noise = np.exp(-np.square(scores) / (reach * np.maximum(ratios, 1)))
        return scores * np.exp(-is_noise / 2 * np.log(signal + noise * ratios))


def denoising(scores: Floats, depths: Floats) -> tuple[Floats, EqualNoise]:
    """Return the square matrix that down-weights noisy components, and the step that follows it."""
    found = Directions.of(scores)
    turn = _filter(found)
    turn = (turn * skew_signs(scores @ turn)).astype(np.float32)
    flat = (0, scores.shape[1] - turn.shape[1])
    signal = np.pad(np.maximum(found.confirmed, found.signal**2).clip(max=1), flat)
    turn = np.pad(turn, ((0, 0), flat))
    return turn, EqualNoise.of(scores @ turn, signal, depths)


def _filter(found: Directions) -> Floats:
    """Down-weight once more the components that neighbours do not confirm.

    Noise lifts some a little above the floor. A rare type's is too far above it to lose much.
    """
    return found.filter * np.sqrt(np.maximum(found.confirmed, found.signal))


def from_some_features(loadings: Floats, has: Bools) -> Floats:
    """Return the loadings that fit scores by least squares to the features that a query `has`.

    With the plain loadings of those features, its cells would shrink to the centre.
    """
    if has.all():
        return loadings
    lengths = np.linalg.norm(loadings, axis=0)
    axes = loadings / np.where(lengths > 0, lengths, 1)
    whole, part = axes.T @ axes, axes[has].T @ axes[has]
    overlaps = (1 - _RIDGE) * part + _RIDGE * whole + np.diag(lengths == 0)
    return (axes[has] @ np.linalg.lstsq(overlaps, whole, rcond=None)[0] * lengths).astype(
        np.float32
    )
