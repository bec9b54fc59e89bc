"""Sammon's mapping, which none of our dependencies offers."""

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import pdist, squareform

from ..base.arrays import Floats

_STOPPING = {"maxiter": 100, "gtol": 0, "ftol": 1e-6}  # the steps of R's MASS::sammon; not tuned


def sammon(x: Floats, start: Floats) -> Floats:
    """Minimise Σ (D − d)² / D over all pairs of rows of `x`."""
    targets = pdist(x)
    weights = np.divide(1 / targets.sum(), targets, out=np.zeros_like(targets), where=targets > 0)

    def stress(flat: Floats) -> tuple[float, Floats]:
        y = flat.reshape(start.shape)
        lengths = pdist(y) + 1e-12
        pull = squareform(2 * weights * (1 - targets / lengths))
        gradient = pull.sum(axis=1)[:, None] * y - pull @ y
        return weights @ np.square(lengths - targets), gradient.ravel()

    found = minimize(stress, start.ravel(), jac=True, method="L-BFGS-B", options=_STOPPING)
    return found.x.reshape(start.shape)
