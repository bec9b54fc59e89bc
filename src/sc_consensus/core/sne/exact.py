"""Repulsion summed over every pair, in any number of dimensions."""

import numpy as np

from ..base.arrays import Floats
from ..base.parallel import kernel, map_blocks

_ZERO, _ONE = np.float32(0), np.float32(1)


def exact_repulsion(y: Floats) -> tuple[Floats, Floats]:
    """Return Σ_j q_ij² (y_i − y_j) and Σ_{j≠i} q_ij per cell, with q = 1 / (1 + ‖y_i − y_j‖²)."""
    sources = np.ones((y.shape[1] + 2, len(y)), np.float32)
    sources[:-2] = y.T
    forces, sums = np.empty_like(y), np.empty(len(y), np.float32)
    cells = np.arange(len(y), dtype=np.int32)
    map_blocks(
        lambda start, stop: push(cells[start:stop], y, sources, len(y), forces, sums),
        len(y),
        max(1, 1_000_000 // len(y)),
    )
    return forces, sums


@kernel
def push(
    cells: np.ndarray, y: Floats, sources: Floats, count: int, forces: Floats, sums: Floats
) -> None:
    """Set some cells' force and sum from the first `count` sources, which include themselves.

    A source is a column of coordinates, a charge and a softness s, with q = 1 / (s + distance²).
    """
    p = len(sources) - 2
    charges, softness = sources[p], sources[p + 1]
    if p == 2:
        xs, ys = sources[0], sources[1]
        for i in cells:
            x0, x1, f0, f1, total = y[i, 0], y[i, 1], _ZERO, _ZERO, _ZERO
            for j in range(count):
                d0, d1 = x0 - xs[j], x1 - ys[j]
                q = _ONE / (softness[j] + d0 * d0 + d1 * d1)
                charged = charges[j] * q
                total += charged
                f0 += charged * q * d0
                f1 += charged * q * d1
            forces[i, 0], forces[i, 1], sums[i] = f0, f1, total - _ONE
        return
    scratch = np.empty(count, np.float32)
    for i in cells:
        for j in range(count):
            scratch[j] = softness[j]
        for c in range(p):
            x0, xs = y[i, c], sources[c]
            for j in range(count):
                scratch[j] += (x0 - xs[j]) ** 2
        total = _ZERO
        for j in range(count):
            q = _ONE / scratch[j]
            total += charges[j] * q
            scratch[j] = charges[j] * q * q
        sums[i] = total - _ONE
        for c in range(p):
            x0, xs, f0 = y[i, c], sources[c], _ZERO
            for j in range(count):
                f0 += scratch[j] * (x0 - xs[j])
            forces[i, c] = f0
