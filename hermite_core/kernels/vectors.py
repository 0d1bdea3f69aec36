"""Explicit SIMD vectors for numba kernels.

These are LLVM's portable vector types: they become AVX2, SSE or NEON as the processor allows. The
compiler cannot find them by itself where taps lie at computed offsets or are converted from integers.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

intrinsic: Any = extending.intrinsic  # its type hints keep the first argument, which callers do not pass
_INT32 = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _shuffle(builder: Any, left: Any, right: Any, lanes: Any) -> Any:
    lanes = list(lanes)
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes))


def _splat(builder: Any, scalar: Any, lanes: int) -> Any:
    single = builder.insert_element(ir.VectorType(scalar.type, 1)(None), scalar, _INT32(0))
    return _shuffle(builder, single, single, [0] * lanes)


def _mangled(vector: Any) -> str:
    return f"v{vector.count}{vector.element.intrinsic_name}"


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, lanes: int) -> tuple[Any, Any]:
    """Pointer to `lanes` elements of a flat array, and their type. Obeys NUMBA_BOUNDSCHECK."""
    fields = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        for end in (index, builder.add(index, index.type(lanes - 1))):
            cgutils.do_boundscheck(context, builder, end, fields.nitems)
    stored = ir.VectorType(context.get_data_type(kind.dtype), lanes)
    return builder.bitcast(builder.gep(fields.data, [index]), stored.as_pointer()), stored


def _load(context: Any, builder: Any, kind: Any, array: Any, index: Any, like: Vector) -> Any:
    pointer, stored = _address(context, builder, kind, array, index, like.lanes)
    values, wanted = builder.load(pointer, align=1, typ=stored), context.get_value_type(like)
    if isinstance(kind.dtype, types.Integer):
        return (builder.sitofp if kind.dtype.signed else builder.uitofp)(values, wanted)
    return values if kind.dtype == like.dtype else builder.fpext(values, wanted)


@intrinsic(prefer_literal=True)
def zeros(typing: Any, like: Any, lanes: Any) -> Any:
    """A vector of a constant number of zeros, of the element type of the array `like`."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = Vector(like.dtype, lanes.literal_value)
    return vector(like, lanes), lambda context, builder, _, values: context.get_value_type(vector)(None)


@intrinsic
def load(typing: Any, array: Any, index: Any, like: Any) -> Any:
    """Consecutive elements of a flat array, as many as `like` has lanes, converted to its type."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _load(context, builder, array, values[0], values[1], like)

    return like(array, types.intp, like), build


@intrinsic
def multiply_add(typing: Any, factor: Any, vector: Any, addend: Any) -> Any:
    """``factor * vector + addend``, where `factor` is a vector or a number."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left = values[0] if isinstance(factor, Vector) else _splat(builder, values[0], vector.lanes)
        return _call(builder, f"llvm.fmuladd.{_mangled(left.type)}", left.type, left, *values[1:])

    return vector(factor if isinstance(factor, Vector) else vector.dtype, vector, vector), build


@intrinsic
def where_weighted(typing: Any, weights: Any, vector: Any) -> Any:
    """`vector` with 0 where `weights` (a vector or a number) is 0, because 0 times NaN is NaN."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        counts = builder.fcmp_unordered("!=", values[0], values[0].type(None))
        return builder.select(counts, values[1], values[1].type(None))

    return vector(weights, vector), build


@intrinsic
def lane(typing: Any, vector: Any, index: Any) -> Any:
    return vector.dtype(vector, types.intp), lambda _, builder, __, values: builder.extract_element(*values)


def _add_pairs(builder: Any, left: Any, right: Any) -> Any:
    """Sums of neighbouring lanes, within each half: x86's horizontal add."""
    even = _shuffle(builder, left, right, [0, 2, 8, 10, 4, 6, 12, 14])
    return builder.fadd(even, _shuffle(builder, left, right, [1, 3, 9, 11, 5, 7, 13, 15]))


@intrinsic
def totals(typing: Any, vectors: Any) -> Any:
    """From a tuple of eight 8-lane vectors, the vector of their sums."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = cgutils.unpack_tuple(builder, values[0])
        while len(parts) > 2:
            parts = [_add_pairs(builder, *parts[at : at + 2]) for at in range(0, len(parts), 2)]
        low = _shuffle(builder, parts[0], parts[1], [0, 1, 2, 3, 8, 9, 10, 11])
        return builder.fadd(low, _shuffle(builder, parts[0], parts[1], [4, 5, 6, 7, 12, 13, 14, 15]))

    return vectors.dtype(vectors), build


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes, as a vector of one lane."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = values[0]
        while (half := value.type.count // 2) > 0:
            halves = (_shuffle(builder, value, value, range(start, start + half)) for start in (0, half))
            value = builder.fadd(*halves)
        return value

    return Vector(vector.dtype, 1)(vector), build


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any, low: Any, high: Any) -> Any:
    """Clamp and write to a flat array. Integers are rounded to nearest, and NaN becomes 0 in them."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, stored = _address(context, builder, array, values[0], values[1], vector.lanes)
        value, to_integer = values[2], isinstance(array.dtype, types.Integer)
        if to_integer:
            value = builder.select(builder.fcmp_ordered("ord", value, value), value, value.type(None))
        for beyond, scalar in (("<", values[3]), (">", values[4])):
            limit = _splat(builder, scalar, vector.lanes)
            value = builder.select(builder.fcmp_ordered(beyond, value, limit), limit, value)
        if to_integer:
            value = _to_integer(builder, value, stored, array.dtype)
        elif array.dtype != vector.dtype:
            value = builder.fptrunc(value, stored)
        builder.store(value, pointer, align=1)
        return context.get_dummy_value()

    return types.none(array, types.intp, vector, vector.dtype, vector.dtype), build


def _to_integer(builder: Any, value: Any, stored: Any, dtype: Any) -> Any:
    value = _call(builder, f"llvm.rint.{_mangled(value.type)}", value.type, value)
    if dtype.bitwidth < 32:
        return builder.trunc(builder.fptosi(value, ir.VectorType(_INT32, stored.count)), stored)
    # The highest 64-bit integers are not floats, so the clamp alone could still overflow.
    name = f"llvm.fpto{'s' if dtype.signed else 'u'}i.sat.{_mangled(stored)}.{_mangled(value.type)}"
    return _call(builder, name, stored, value)
