"""A cubic B-spline at eight scattered points at once, in LLVM's portable vector types.

Point by point, each sum waits for the one before. Here the four taps of eight points are transposed, so
that every lane is a point and the weights are computed side by side.

numba's cache does not see edits to this file: delete the ``.nbi`` files after changing it.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

POINTS = 8

_FOUR, _EIGHT = ir.VectorType(ir.FloatType(), 4), ir.VectorType(ir.FloatType(), POINTS)
_FUSE = ("contract",)


@intrinsic
def sample_eight(
    typing: Any, image: Any, stride: Any, corners: Any, down: Any, right: Any, at: Any, out: Any
) -> Any:
    """Fill ``out[at:at + 8]``. Each point has 4 x 4 taps from its corner in the flat float32 `image`.

    `down` and `right` are the fractions of a pixel past the second tap.
    """

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def address(argument: int, index: Any) -> Any:
            array = context.make_array(signature.args[argument])(context, builder, values[argument])
            return builder.gep(array.data, [index])

        def load(argument: int, index: Any, kind: Any) -> Any:
            return builder.load(
                builder.bitcast(address(argument, index), kind.as_pointer()), align=4, typ=kind
            )

        step, first = values[1], values[5]
        starts = [
            builder.sext(builder.load(address(2, builder.add(first, first.type(point)))), first.type)
            for point in range(POINTS)
        ]
        by_row, by_column = (_weights(builder, load(argument, first, _EIGHT)) for argument in (3, 4))
        lines = []
        for row in range(4):
            offset = builder.mul(step, step.type(row))
            taps = [load(0, builder.add(start, offset), _FOUR) for start in starts]
            lines.append(_dot(builder, by_column, _transposed(builder, taps)))
        builder.store(
            _dot(builder, by_row, lines), builder.bitcast(address(6, first), _EIGHT.as_pointer()), align=4
        )
        return context.get_dummy_value()

    return types.none(image, types.intp, corners, down, right, types.intp, out), build


def _weights(builder: Any, fraction: Any) -> list[Any]:
    def constant(value: float) -> Any:
        return _EIGHT([value] * POINTS)

    def cubic(t: Any) -> tuple[Any, Any]:
        """The weights of the taps at distances 2 - t and t."""
        square = builder.fmul(t, t)
        slope = builder.fsub(builder.fmul(t, constant(0.5), flags=_FUSE), constant(1), flags=_FUSE)
        near = builder.fadd(builder.fmul(square, slope, flags=_FUSE), constant(2 / 3), flags=_FUSE)
        return builder.fmul(square, builder.fmul(t, constant(1 / 6))), near

    (fourth, second), (first, third) = cubic(fraction), cubic(builder.fsub(constant(1), fraction))
    return [first, second, third, fourth]


def _transposed(builder: Any, taps: list[Any]) -> list[Any]:
    """From eight vectors of four taps, four vectors of eight points."""

    def shuffle(left: Any, right: Any, lanes: list[int]) -> Any:
        return builder.shuffle_vector(left, right, ir.VectorType(ir.IntType(32), POINTS)(lanes))

    a, b, c, d = (shuffle(taps[point], taps[point + 4], list(range(POINTS))) for point in range(4))
    return [
        shuffle(shuffle(a, b, pairs), shuffle(c, d, pairs), halves)
        for pairs in ([0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15])
        for halves in ([0, 1, 8, 9, 4, 5, 12, 13], [2, 3, 10, 11, 6, 7, 14, 15])
    ]


def _dot(builder: Any, weights: list[Any], values: list[Any]) -> Any:
    total = builder.fmul(weights[0], values[0])
    for weight, value in zip(weights[1:], values[1:], strict=True):
        total = builder.fadd(builder.fmul(weight, value, flags=_FUSE), total, flags=_FUSE)
    return total
