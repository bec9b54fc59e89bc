"""One vector instruction for kernels, since numba does not vectorise a loop of only 16 numbers."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .arrays import Floats

LANES = 16  # float32 numbers in a line of the processor's cache


def aligned_zeros(n_rows: int) -> Floats:
    """Return a matrix of `LANES` columns whose rows each lie in one line of the cache."""
    buffer = np.zeros((n_rows + 1) * LANES, np.float32)
    start = -buffer.ctypes.data // buffer.itemsize % LANES
    return buffer[start : start + n_rows * LANES].reshape(n_rows, LANES)


@intrinsic
def add_scaled(_: Any, target: Any, row: Any, factor: Any, source: Any, other: Any) -> Any:
    """Do `target[row] += factor * source[other]`, for C-ordered float32 matrices of `LANES` columns."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.FloatType(), LANES)

        def address(at: int) -> Any:
            matrix = context.make_array(signature.args[at])(context, builder, arguments[at])
            return builder.gep(
                builder.bitcast(matrix.data, vector.as_pointer()), [arguments[at + 1]]
            )

        factors = builder.insert_element(vector(None), arguments[2], ir.IntType(32)(0))
        factors = builder.shuffle_vector(
            factors, factors, ir.VectorType(ir.IntType(32), LANES)(None)
        )
        product = builder.fmul(factors, builder.load(address(3), align=4), flags=["contract"])
        total = builder.fadd(builder.load(address(0), align=4), product, flags=["contract"])
        builder.store(total, address(0), align=4)

    if target == source == types.float32[:, ::1]:
        return types.void(target, types.intp, types.float32, source, types.intp), build
    return None
