"""Vectors of `WIDTH` float32 numbers, with which a kernel computes as it would with one number.

numba vectorises plain loops, but not one that keeps a block of sums in registers or takes a branch.
A vector supports `+`, `-`, `*`, `/`, `<`, `<=` and `>`, with another vector or with a number. LLVM turns
these into whichever instructions the processor has. Nothing here checks bounds, so rows are padded
to a multiple of `LANES`. That does not depend on the processor, as `WIDTH` does, so padded arrays can
be sent to a Dask worker on any machine.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .lanes import LANES

Vector = Any  # inside a kernel


def _register_width() -> int:
    """Return 16 if numba compiles for AVX-512. Elsewhere, the sums of a loop only fit with 8."""
    chosen = getattr(config, "CPU_FEATURES", None)
    return (
        16 if "+avx512f" in (codegen.get_host_cpu_features() if chosen is None else chosen) else 8
    )


WIDTH = _register_width()

_FAST = ("nnan", "ninf", "nsz", "arcp", "contract", "afn")  # `fastmath`, but in the order written
_FLOAT, _INDEX, _PAIR = ir.FloatType(), ir.IntType(32), ir.IntType(64)
_FLOATS = ir.VectorType(_FLOAT, WIDTH)


class _VectorType(types.Type):
    """numba's name for an LLVM vector."""

    def __init__(self, name: str, element: ir.Type) -> None:
        super().__init__(name)
        self.element = element


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(kind.element, WIDTH))


_vector, _mask = _VectorType("Vector", _FLOAT), _VectorType("Mask", ir.IntType(1))


def padded_length(n: int) -> int:
    """Return the least multiple of `LANES` that holds `n`."""
    return -(-n // LANES) * LANES


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """Return the values, with each plain number repeated in every lane."""

    def widened(kind: Any, value: Any) -> Any:
        if isinstance(kind, _VectorType):
            return value
        number = context.cast(builder, value, kind, types.float32)
        first = builder.insert_element(_FLOATS(None), number, _INDEX(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))

    return [widened(kind, value) for kind, value in zip(kinds, values, strict=True)]


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Return numba's code generator for `emit(builder, *vectors)`."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_operands(context, builder, signature.args, values))

    return build


def _define(operation: Any, result: _VectorType, emit: Callable[..., Any]) -> None:
    """Teach numba a binary operator."""
    type_callable(operation)(lambda _: lambda a, b: result if _vector in (a, b) else None)
    for kinds in [(_VectorType,) * 2, (_VectorType, types.Number), (types.Number, _VectorType)]:
        lower_builtin(operation, *kinds)(_lanewise(emit))


def _define_operators() -> None:
    def arithmetic(instruction: str) -> Callable[..., Any]:
        return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=_FAST)

    def comparison(sign: str) -> Callable[..., Any]:
        return lambda builder, a, b: builder.fcmp_ordered(sign, a, b, flags=_FAST)

    for name in ("add", "sub", "mul"):
        for form in (name, f"i{name}"):
            _define(getattr(operator, form), _vector, arithmetic(f"f{name}"))
    _define(operator.truediv, _vector, arithmetic("fdiv"))
    _define(operator.lt, _mask, comparison("<"))
    _define(operator.le, _mask, comparison("<="))
    _define(operator.gt, _mask, comparison(">"))


_define_operators()


def _call(builder: Any, name: str, result: ir.Type, *values: Any) -> Any:
    """Call one of LLVM's own functions on vectors."""
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, values, fastmath=("fast",))


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Return a pointer to the vector that starts at `array[index]`, which lead the arguments."""
    array, is_tuple = context.make_array(kinds[0]), isinstance(kinds[1], types.BaseTuple)
    parts = cgutils.unpack_tuple(builder, values[1]) if is_tuple else [values[1]]
    pairs = zip(parts, kinds[1] if is_tuple else [kinds[1]], strict=True)
    index = [context.cast(builder, part, kind, types.intp) for part, kind in pairs]
    first = cgutils.get_item_pointer(
        context, builder, kinds[0], array(context, builder, values[0]), index
    )
    return builder.bitcast(first, _FLOATS.as_pointer())


def _holds_vectors(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return the numbers from `array[index]` on, in a C-ordered float32 array."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values), align=4)

    return (_vector(array, index), build) if _holds_vectors(array) else None


@intrinsic
def load_points(_: Any, points: Any, rows: Any, index: Any) -> Any:
    """Return the x and the y of the 2-D `points` whose uint32 `rows` are listed from `index` on.

    Reading each point as one 64-bit number takes a third of the time of two gather instructions.
    """

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source, listed = (
            context.make_array(kind)(context, builder, value).data
            for kind, value in zip(signature.args[:2], values, strict=False)
        )
        source, listed = (
            builder.bitcast(source, _PAIR.as_pointer()),
            builder.gep(listed, values[2:]),
        )
        pairs = ir.VectorType(_PAIR, WIDTH)(None)
        for lane in map(_INDEX, range(WIDTH)):
            row = builder.zext(builder.load(builder.gep(listed, [lane])), _PAIR)
            pair = builder.load(builder.gep(source, [row]), align=4)
            pairs = builder.insert_element(pairs, pair, lane)
        both = builder.bitcast(pairs, ir.VectorType(_FLOAT, 2 * WIDTH))
        lanes = (ir.VectorType(_INDEX, WIDTH)(list(range(c, 2 * WIDTH, 2))) for c in (0, 1))
        axes = [builder.shuffle_vector(both, both, chosen) for chosen in lanes]
        return context.make_tuple(builder, signature.return_type, axes)

    if _holds_vectors(points) and rows.dtype == types.uint32 and rows.layout == "C":
        return types.UniTuple(_vector, 2)(points, rows, types.intp), build
    return None


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector to where `load` reads it."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature.args, values), align=4)

    return (types.void(array, index, _vector), build) if _holds_vectors(array) else None


@intrinsic
def repeated(_: Any, number: Any) -> Any:
    """Return a vector with `number` in every lane."""
    return _vector(number), _lanewise(lambda _, vector: vector)


@intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    """Return `a` in the lanes where a comparison holds, and `b` in the others."""
    return _vector(_mask, a, b), _lanewise(lambda builder, *operands: builder.select(*operands))


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """Return the lesser in each lane."""
    return _vector(a, b), _lanewise(lambda builder, *ab: _call(builder, "minnum", _FLOATS, *ab))


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    """Return the square root of each lane."""
    return _vector(_vector), _lanewise(lambda builder, x: _call(builder, "sqrt", _FLOATS, x))


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """Return the sum of the lanes."""

    def emit(builder: Any, x: Any) -> Any:
        return _call(builder, "vector.reduce.fadd", _FLOAT, _FLOAT(0), x)

    return types.float32(_vector), _lanewise(emit)


@intrinsic
def least(_: Any, vector: Any) -> Any:
    """Return the least of the lanes."""

    def emit(builder: Any, x: Any) -> Any:
        return _call(builder, "vector.reduce.fmin", _FLOAT, x)

    return types.float32(_vector), _lanewise(emit)


def _as_integer(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(64))


@intrinsic
def count(_: Any, mask: Any) -> Any:
    """Return in how many lanes a comparison holds."""
    return types.int64(_mask), _lanewise(lambda builder, x: builder.ctpop(_as_integer(builder, x)))


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """Return an integer whose bit l says whether a comparison holds in lane l."""
    return types.int64(_mask), _lanewise(_as_integer)


@intrinsic
def lowest_bit(_: Any, number: Any) -> Any:
    """Return the position of the lowest bit that is set, in an integer other than 0."""

    def build(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.true_bit)

    return types.int64(types.int64), build
