"""Names for the array types, and the linear algebra that several methods share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Scalar = Any  # a number inside a kernel, whose width numba infers

TINY = 1e-30  # keeps a divisor above zero, in float32 too
TRACE = 1e-9  # added to weights, so that they count alike if all are zero
FLAT = 1e-4  # of the widest direction's spread, below which a direction is rounding error
_ALIGNED = 0.99  # a cosine (8°) from which a column is its own principal axis; not tuned


def principal_axes(x: Floats, n_components: int) -> Floats:
    """Return the leading principal directions of `x` as columns, zero beyond its width.

    Each points to the side where the cells are skewed. That sign depends neither on the order of
    the cells nor on a rotation of the columns. But a column that is already a principal
    component keeps its sign, so that maps lie as the user's PCA does.
    """
    centred = x - x.mean(axis=0, dtype=np.float64)
    if centred.shape[1] <= len(centred):
        axes = np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :n_components]
    else:
        axes = np.linalg.svd(centred, full_matrices=False)[2][:n_components].T
    own = axes.diagonal()
    axes = axes * np.where(np.abs(own) > _ALIGNED, np.sign(own), skew_signs(centred @ axes))
    return np.pad(axes, ((0, 0), (0, n_components - axes.shape[1])))


def principal_components(x: Floats, n_components: int) -> Floats:
    """Return the centred cells on their `principal_axes`."""
    return (x - x.mean(axis=0, dtype=np.float64)) @ principal_axes(x, n_components)


def whitened(x: Floats, most: int) -> Floats:
    """Return up to `most` principal components at unit variance, without any that are flat."""
    components = principal_components(x, min(most, x.shape[1]))
    spreads = components.std(axis=0)
    return (components / np.maximum(spreads, TINY))[:, spreads > FLAT * spreads[0]]


def skew_signs(centred: Floats) -> Floats:
    """Return, per column, the sign that makes its third moment non-negative."""
    return np.where((centred * centred * centred).sum(axis=0) < 0, -1.0, 1.0)


def regression(covariance: Floats, known: Bools) -> Floats:
    """Return the matrix that predicts all centred columns from the `known` ones, which it keeps."""
    found = np.linalg.lstsq(covariance[np.ix_(known, known)], covariance[known], rcond=FLAT**2)[0]
    found[:, known] = np.eye(len(found))
    return found
