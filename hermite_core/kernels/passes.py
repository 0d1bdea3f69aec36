"""One weighted pass along one axis of a block.

A block is a flat array with a `Layout`: the offset of its first value and the strides of its two outer
axes. Its inner axis is contiguous.
"""

from ..dtypes import Array
from .compiling import inlined, lean_kernel
from .vectors import Vector, load, multiply_add, store, totals, where_weighted, zeros

Layout = tuple[int, int, int]

# Columns mixed for all outputs before moving on, so that their source rows stay in the first-level cache.
_STRIP = 512


@lean_kernel
def mix_rows(
    source: Array,
    reading: Layout,
    target: Array,
    writing: Layout,
    sheets: int,
    columns: int,
    first: Array,
    spans: Array,
    weights: Array,
    bounds: Array,
) -> None:
    """``target[s, j, :] = weights[j] @ source[s, first[j]:, :]``: each weight scales a whole vector."""
    low, high = bounds[0], bounds[1]
    # Four registers at once hide the latency of the multiply-adds.
    wide, narrow, single = zeros(weights, 32), zeros(weights, 8), zeros(weights, 1)
    for sheet in range(sheets):
        for strip in range(0, columns, _STRIP):
            end = min(strip + _STRIP, columns)
            for row in range(len(first)):
                read = reading[0] + sheet * reading[1] + first[row] * reading[2]
                write = writing[0] + sheet * writing[1] + row * writing[2]
                start, stop = spans[row, 0], spans[row, 1]
                column = strip
                while column + 32 <= end:
                    mixed = wide
                    for tap in range(start, stop):
                        values = load(source, read + tap * reading[2] + column, wide)
                        mixed = multiply_add(weights[row, tap], values, mixed)
                    store(target, write + column, mixed, low, high)
                    column += 32
                while column + 8 <= end:
                    few = narrow
                    for tap in range(start, stop):
                        few = multiply_add(
                            weights[row, tap], load(source, read + tap * reading[2] + column, few), few
                        )
                    store(target, write + column, few, low, high)
                    column += 8
                while column < end:
                    one = single
                    for tap in range(start, stop):
                        one = multiply_add(
                            weights[row, tap], load(source, read + tap * reading[2] + column, one), one
                        )
                    store(target, write + column, one, low, high)
                    column += 1


@inlined
def _products(source: Array, read: int, weights: Array, at: int, taps: int) -> Vector:
    sums = zeros(weights, 8)
    for tap in range(0, taps, 8):
        factors = load(weights, at + tap, sums)
        sums = multiply_add(factors, where_weighted(factors, load(source, read + tap, sums)), sums)
    return sums


@lean_kernel
def mix_columns(
    source: Array,
    reading: Layout,
    target: Array,
    writing: Layout,
    sheets: int,
    rows: int,
    first: Array,
    weights: Array,
    taps: int,
    bounds: Array,
) -> None:
    """``target[s, r, j] = weights[j] @ source[s, r, first[j]:]``: an output's taps are one vector.

    `weights` is flat, `taps` is a multiple of 8, and there are at least 8 outputs. Eight outputs share
    the cost of adding up their lanes.
    """
    low, high, outputs = bounds[0], bounds[1], len(first)
    for sheet in range(sheets):
        for row in range(rows):
            read = reading[0] + sheet * reading[1] + row * reading[2]
            write = writing[0] + sheet * writing[1] + row * writing[2]
            for start in range(0, outputs, 8):
                j = min(start, outputs - 8)  # the last group overlaps the one before
                products = (
                    _products(source, read + first[j], weights, j * taps, taps),
                    _products(source, read + first[j + 1], weights, (j + 1) * taps, taps),
                    _products(source, read + first[j + 2], weights, (j + 2) * taps, taps),
                    _products(source, read + first[j + 3], weights, (j + 3) * taps, taps),
                    _products(source, read + first[j + 4], weights, (j + 4) * taps, taps),
                    _products(source, read + first[j + 5], weights, (j + 5) * taps, taps),
                    _products(source, read + first[j + 6], weights, (j + 6) * taps, taps),
                    _products(source, read + first[j + 7], weights, (j + 7) * taps, taps),
                )
                store(target, write + j, totals(products), low, high)
