"""A vector with one number a state, held in the processor's vector registers.

Numba does not vectorize loops as short as the number of states, nor its own exponential. This module gives
compiled code a `Vector` type that LLVM maps to whatever instructions the machine has. Its length is part
of its type: kernels take `lanes`, a tuple with one entry a state, and so are compiled once for each K.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_jitable, register_model, type_callable

_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)


def padded(states: int) -> int:
    """The register width that holds `states` numbers. The spare lanes never mix with the others."""
    return 2 if states <= 2 else 4 if states <= 4 else -(-states // 8) * 8


class Vector(types.Type):
    """The numba type of a vector of `size` numbers."""

    def __init__(self, size: int) -> None:
        self.size, self.width = size, padded(size)
        self.llvm = ir.VectorType(_DOUBLE, self.width)
        super().__init__(name=f"Vector({size})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, kind.llvm)


def _shuffle(builder: Any, value: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_INT32, len(order)), order))


def _spread(builder: Any, value: Any, kind: Vector) -> Any:
    if value.type == kind.llvm:
        return value
    return _shuffle(builder, builder.insert_element(kind.llvm(None), value, _INT32(0)), [0] * kind.width)


def _pointer(context: Any, builder: Any, kind: Any, array: Any, row: Any, stride: int, width: int) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [builder.mul(row, _INT64(stride))])
    return builder.bitcast(first, ir.VectorType(_DOUBLE, width).as_pointer())


def _read(context: Any, builder: Any, array_kind: Any, array: Any, row: Any, kind: Vector) -> Any:
    pointer = _pointer(context, builder, array_kind, array, row, kind.size, kind.width)
    used = ir.VectorType(ir.IntType(1), kind.width)([int(i < kind.size) for i in range(kind.width)])
    arguments = [pointer, _INT32(8), used, kind.llvm(None)]
    signature = ir.FunctionType(kind.llvm, [argument.type for argument in arguments])
    name = f"llvm.masked.load.v{kind.width}f64.p0"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _contiguous(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


@intrinsic
def full(_: Any, lanes: Any, value: Any) -> Any:
    """A vector with `value` in every lane."""
    kind = Vector(len(lanes))
    return kind(lanes, types.float64), lambda context, builder, sig, args: _spread(builder, args[1], kind)


@intrinsic
def load(_: Any, lanes: Any, array: Any, row: Any) -> Any:
    """Row `row` of a contiguous array whose last axis is the state, counting rows over all other axes."""
    kind = Vector(len(lanes))

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _read(context, builder, array, args[1], args[2], kind)

    return (kind(lanes, array, types.int64), build) if _contiguous(array) else None


@intrinsic
def store(_: Any, array: Any, row: Any, vector: Any) -> Any:
    """Write a vector where `load` would read it."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = _pointer(context, builder, array, args[0], args[1], vector.size, vector.size)
        builder.store(_shuffle(builder, args[2], list(range(vector.size))), pointer, align=8)

    return (types.void(array, types.int64, vector), build) if _contiguous(array) else None


@intrinsic
def accumulate(_: Any, array: Any, row: Any, vector: Any) -> Any:
    """Add a vector to a row of an array whose last axis has the length `padded(K)`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = _pointer(context, builder, array, args[0], args[1], vector.width, vector.width)
        builder.store(builder.fadd(builder.load(pointer, align=8), args[2], flags=["contract"]), pointer, align=8)

    return (types.void(array, types.int64, vector), build) if _contiguous(array) else None


def _arithmetic(function: Callable[..., Any], instruction: Callable[..., Any]) -> None:
    """Define `function` lane by lane, for two vectors or a vector and a number."""

    @type_callable(function)
    def infer(_: Any) -> Any:
        def result(left: Any, right: Any) -> Any:
            vectors = {kind for kind in (left, right) if isinstance(kind, Vector)}
            return vectors.pop() if len(vectors) == 1 else None

        return result

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return instruction(builder, *(_spread(builder, arg, signature.return_type) for arg in args))

    for pair in ((Vector, Vector), (Vector, types.float64), (types.float64, Vector)):
        lower_builtin(function, *pair)(build)


def _add(builder: Any, left: Any, right: Any) -> Any:
    return builder.fadd(left, right, flags=["contract"])


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _smaller(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


_arithmetic(operator.add, _add)
_arithmetic(operator.sub, lambda builder, left, right: builder.fsub(left, right, flags=["contract"]))
_arithmetic(operator.mul, lambda builder, left, right: builder.fmul(left, right, flags=["contract"]))
_arithmetic(operator.truediv, lambda builder, left, right: builder.fdiv(left, right))


def _tree(builder: Any, combine: Callable[..., Any], terms: list[Any]) -> Any:
    """Combine terms pairwise, which keeps the chain of dependent instructions short."""
    if len(terms) == 1:
        return terms[0]
    half = len(terms) // 2
    return combine(builder, _tree(builder, combine, terms[:half]), _tree(builder, combine, terms[half:]))


def _reduction(combine: Callable[..., Any]) -> Any:
    @intrinsic
    def reduce(_: Any, vector: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _tree(builder, combine, [builder.extract_element(args[0], _INT32(i)) for i in range(vector.size)])

        return types.float64(vector), build

    return reduce


total, largest, smallest = _reduction(_add), _reduction(_larger), _reduction(_smaller)


@intrinsic
def minimum(_: Any, left: Any, right: Any) -> Any:
    """The smaller of two vectors, lane by lane."""
    return left(left, right), lambda context, builder, signature, args: _smaller(builder, *args)


@intrinsic
def times(_: Any, vector: Any, matrices: Any, index: Any) -> Any:
    """The row vector `vector @ matrices[index]`, for a contiguous stack of square matrices."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.mul(args[2], _INT64(vector.size))
        chains: list[Any] = []
        for i in range(vector.size):
            row = _read(context, builder, matrices, args[1], builder.add(first, _INT64(i)), vector)
            term = builder.fmul(_shuffle(builder, args[0], [i] * vector.width), row, flags=["contract"])
            chains.append(_add(builder, chains.pop(0), term) if len(chains) > min(vector.size // 3, 2) else term)
        return _tree(builder, _add, chains)

    return (vector(vector, matrices, types.int64), build) if _contiguous(matrices) else None


@intrinsic
def _power_of_two(_: Any, shifted: Any) -> Any:
    """2 ** k, where the whole number k sits in the low bits of `shifted`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = ir.VectorType(_INT64, shifted.width)
        bits = builder.add(builder.bitcast(args[0], whole), whole([1023] * shifted.width))
        return builder.bitcast(builder.shl(bits, whole([52] * shifted.width)), shifted.llvm)

    return shifted(shifted), build


@intrinsic
def _zero_below(_: Any, value: Any, exponent: Any, limit: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        below = builder.fcmp_ordered("<", args[1], _spread(builder, args[2], value))
        return builder.select(below, value.llvm(None), args[0])

    return value(value, exponent, types.float64), build


_ROUNDER = 1.5 * 2.0**52
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_TAYLOR = tuple(1.0 / math.factorial(k) for k in range(14))


@register_jitable
def exp(x: Any) -> Any:
    """The exponential of a vector with no positive lane, to 2 units in the last place; zero below -700."""
    shifted = x * (1.0 / math.log(2.0)) + _ROUNDER
    k = shifted - _ROUNDER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    c, r2 = _TAYLOR, r * r
    r4 = r2 * r2
    low = (c[2] + c[3] * r) + r2 * (c[4] + c[5] * r)
    middle = (c[6] + c[7] * r) + r2 * (c[8] + c[9] * r)
    high = (c[10] + c[11] * r) + r2 * (c[12] + c[13] * r)
    series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))
    return _zero_below(series * _power_of_two(shifted), x, -700.0)
