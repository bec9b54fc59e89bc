"""Repulsion in 2-D by convolution on a grid, which wins when there are many cells per grid point."""

from functools import lru_cache

import numpy as np
from scipy import fft

from ..base.arrays import Floats, Scalar
from ..base.parallel import kernel, map_blocks

_SPACING = 0.4  # keeps the forces within 2% of the exact ones
# Sizes that are quick to transform, and few enough that a growing map seldom needs new spectra.
_SIZES = np.outer(2 ** np.arange(1, 28), [4, 5, 6]).ravel()


def mesh_shape(y: Floats) -> tuple[tuple[int, int], Floats]:
    """Return the grid that covers a layout, each axis sized by itself, and its corner."""
    columns = np.ascontiguousarray(y.T)
    low, high = columns.min(axis=1), columns.max(axis=1)
    points = np.ceil((high - low) / _SPACING).astype(int) + 5
    height, width = _SIZES[np.minimum(np.searchsorted(_SIZES, points), len(_SIZES) - 1)].tolist()
    return (height, width), low - np.float32(1.5 * _SPACING)


def mesh_repulsion(y: Floats, shape: tuple[int, int], corner: Floats) -> tuple[Floats, float]:
    """Return the forces of `Tree.repulsion`, and the total of its sums.

    Cells are spread on the grid with cubic B-splines, and read the convolved field the same way.
    The total follows from the density's spectrum by Parseval's identity.
    """
    rows, columns = shape
    force_spectra, energy_spectrum = _spectra(shape)
    spectrum = fft.fft(fft.rfft(_spread(y, corner, rows, columns), 2 * columns), 2 * rows, axis=0)
    power = np.square(spectrum.real) + np.square(spectrum.imag)
    total = float((power * energy_spectrum).sum(dtype=np.float64)) - len(y)
    fields = np.empty((rows, columns, 2), np.float32)

    def convolve(axis: int, _: int) -> None:
        half = fft.ifft(spectrum * force_spectra[axis], axis=0, overwrite_x=True)[:rows]
        fields[:, :, axis] = fft.irfft(half, 2 * columns)[:, :columns]

    map_blocks(convolve, 2, 1)
    forces = np.empty_like(y)
    map_blocks(lambda a, b: _gather(y[a:b], corner, fields, forces[a:b]), len(y), 16_384)
    return forces, total


@lru_cache(maxsize=4)
def _spectra(shape: tuple[int, int]) -> tuple[np.ndarray, Floats]:
    """Return the spectra of r·q² and of q on the doubled grid, with the splines divided out."""
    x, y = np.ix_(*(fft.fftfreq(2 * size) for size in shape))
    blur = ((2 + np.cos(2 * np.pi * x)) * (2 + np.cos(2 * np.pi * y[:, : shape[1] + 1])) / 9) ** 2
    x, y = np.ix_(*(_SPACING * fft.fftfreq(2 * n, 0.5 / n).astype(np.float32) for n in shape))
    q = 1 / (1 + x * x + y * y)
    forces = (fft.rfft2(np.array([x * q * q, y * q * q])) / blur).astype(np.complex64)
    energy = fft.rfft2(q).real / blur / q.size
    energy[:, 1:-1] *= 2  # the half of the spectrum that a real transform leaves out
    return forces, energy.astype(np.float32)


@kernel
def _spline(offset: Scalar) -> tuple[Scalar, tuple[Scalar, Scalar, Scalar, Scalar]]:
    """Return the first of the four grid points around `offset`, and their cubic weights."""
    position = offset * np.float32(1 / _SPACING)
    cell = np.int64(position)
    t = position - np.float32(cell)
    s, sixth, half, peak = np.float32(1) - t, np.float32(1 / 6), np.float32(0.5), np.float32(2 / 3)
    inner = (peak - t * t + half * t * t * t, peak - s * s + half * s * s * s)
    return cell - 1, (sixth * s * s * s, inner[0], inner[1], sixth * t * t * t)


@kernel
def _spread(y: Floats, corner: Floats, rows: int, columns: int) -> Floats:
    grid = np.zeros((rows, columns), np.float32)
    for i in range(len(y)):
        row, down = _spline(y[i, 0] - corner[0])
        column, across = _spline(y[i, 1] - corner[1])
        for a in range(4):
            for b in range(4):
                grid[np.uint64(row + a), np.uint64(column + b)] += down[a] * across[b]
    return grid


@kernel
def _gather(y: Floats, corner: Floats, fields: Floats, forces: Floats) -> None:
    for i in range(len(y)):
        row, down = _spline(y[i, 0] - corner[0])
        column, across = _spline(y[i, 1] - corner[1])
        f0 = f1 = np.float32(0)
        for a in range(4):
            for b in range(4):
                r, c, weight = np.uint64(row + a), np.uint64(column + b), down[a] * across[b]
                f0 += weight * fields[r, c, 0]
                f1 += weight * fields[r, c, 1]
        forces[i, 0], forces[i, 1] = f0, f1
