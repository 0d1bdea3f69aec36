"""Explicit SIMD vectors for numba kernels, over flat arrays.

These are LLVM's portable vector types: they become AVX2, SSE or NEON as the processor allows. The
compiler cannot find them by itself where taps lie at computed offsets or are converted from integers.
"""

from typing import Any

from llvmlite import ir
from numba import types

from .lowering import Code, Vector, intrinsic, written_by


@intrinsic(prefer_literal=True)
def zeros(typing: Any, like: Any, lanes: Any) -> Any:
    """A vector of a constant number of zeros, of the element type of the array `like`."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = Vector(like.dtype, lanes.literal_value)
    return vector(like, lanes), written_by(lambda code, *_: code.context.get_value_type(vector)(None))


@intrinsic
def item(typing: Any, array: Any, index: Any) -> Any:
    """``array[index]``, without the test for a negative index."""
    return array.dtype(array, types.intp), written_by(lambda code, *place: code.item(array, *place))


@intrinsic
def load(typing: Any, array: Any, index: Any, like: Any) -> Any:
    """Consecutive elements, as many as `like` has lanes, converted to its type."""
    return like(array, types.intp, like), written_by(
        lambda code, values, at, _: code.load(array, values, at, like)
    )


@intrinsic
def put(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a number, or a vector of the array's own type, as it is."""

    def write(code: Code, values: Any, at: Any, new: Any) -> None:
        code.builder.store(new, code.address(array, values, at, new.type), align=1)

    return types.none(array, types.intp, value if isinstance(value, Vector) else array.dtype), written_by(
        write
    )


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any, low: Any, high: Any) -> Any:
    """Clamp and write. Integers are rounded to nearest, and NaN becomes 0 in them."""

    def write(code: Code, values: Any, at: Any, sums: Any, lowest: Any, highest: Any) -> None:
        new = code.narrowed(sums, lowest, highest, array.dtype)
        code.builder.store(new, code.address(array, values, at, new.type), align=1)

    return types.none(array, types.intp, vector, vector.dtype, vector.dtype), written_by(write)


@intrinsic
def multiply_add(typing: Any, factor: Any, vector: Any, addend: Any) -> Any:
    """``factor * vector + addend``, where `factor` is a vector or a number."""
    is_vector = isinstance(factor, Vector)

    def write(code: Code, left: Any, right: Any, before: Any) -> Any:
        return code.multiply_add(left if is_vector else code.splat(left, vector.lanes), right, before)

    return vector(factor if is_vector else vector.dtype, vector, vector), written_by(write)


@intrinsic
def where_weighted(typing: Any, weights: Any, vector: Any) -> Any:
    """`vector` with 0 where `weights` (a vector or a number) is 0, because 0 times NaN is NaN."""
    return vector(weights, vector), written_by(Code.where_weighted)


@intrinsic
def has_nan(typing: Any, vector: Any) -> Any:
    def write(code: Code, values: Any) -> Any:
        lanes = code.builder.bitcast(
            code.builder.fcmp_unordered("uno", values, values), ir.IntType(vector.lanes)
        )
        return code.builder.icmp_unsigned("!=", lanes, lanes.type(0))

    return types.boolean(vector), written_by(write)


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes, as a vector of one lane."""

    def write(code: Code, values: Any) -> Any:
        while half := values.type.count // 2:
            values = code.builder.fadd(
                *(code.shuffle(values, values, range(at, at + half)) for at in (0, half))
            )
        return values

    return Vector(vector.dtype, 1)(vector), written_by(write)
