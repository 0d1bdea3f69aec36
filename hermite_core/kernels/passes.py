"""One weighted pass along one axis of a block.

A block is a flat array with a `Layout`: the offset of its first value and the strides of its two outer
axes. Its inner axis is contiguous.
"""

from functools import cache
from typing import Any

from ..dtypes import Array
from .compiling import lean_kernel
from .memory_hints import finish_streaming, prefetch, stream
from .tap_sums import add_eight_dots
from .vectors import item, load, multiply_add, put, store, zeros

Layout = tuple[int, int, int]

STAGE_PADDING = 16  # keeps the staged rows out of each other's cache sets


@cache
def row_mixer(lanes: int) -> Any:
    """The kernel for at least `lanes` columns. With several registers' worth, no multiply-add waits."""

    @lean_kernel
    def mix_rows(
        source: Array,
        reading: Layout,
        target: Array,
        writing: Layout,
        sheets: int,
        columns: int,
        runs: Array,
        weights: Array,
        bounds: Array,
        stage: Array,
        stage_shape: tuple[int, int],
        streams: bool,
    ) -> None:
        """Target row j is a weighted sum of source rows: each weight scales a whole vector.

        ``runs[3 * j:]`` holds its first source row, and the start and stop of its `weights`. A strip of all
        source rows is first copied to `stage`: whole slices lie a power of two apart, so their taps would
        evict each other from the cache. A last, partial vector overlaps the one before it.
        """
        low, high, zero = item(bounds, 0), item(bounds, 1), zeros(weights, lanes)
        rows, strip = stage_shape
        pitch = strip + STAGE_PADDING
        for sheet in range(sheets):
            for start in range(0, columns, strip):
                left = start if start + lanes <= columns else columns - lanes
                last = (strip if left + strip < columns else columns - left) - lanes
                for row in range(rows):
                    read = reading[0] + sheet * reading[1] + row * reading[2] + left
                    for place in range(0, last + lanes, lanes):
                        column = place if place < last else last
                        prefetch(source, read + 2 * reading[2] + column, zero)
                        put(stage, row * pitch + column, load(source, read + column, zero))
                for row in range(len(runs) // 3):
                    write = writing[0] + sheet * writing[1] + row * writing[2] + left
                    read, first, stop = (
                        item(runs, 3 * row) * pitch,
                        item(runs, 3 * row + 1),
                        item(runs, 3 * row + 2),
                    )
                    for place in range(0, last + lanes, lanes):
                        column = place if place < last else last
                        mixed, at = zero, read + column
                        for tap in range(first, stop):
                            mixed = multiply_add(item(weights, tap), load(stage, at, zero), mixed)
                            at += pitch
                        stream(target, write + column, mixed, low, high, streams)
        finish_streaming()

    return mix_rows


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

    `weights` is flat, `taps` is a multiple of 8, and there are at least 8 outputs.
    """
    low, high, zero, outputs = item(bounds, 0), item(bounds, 1), zeros(weights, 8), len(first)
    for sheet in range(sheets):
        for row in range(rows):
            read = reading[0] + sheet * reading[1] + row * reading[2]
            write = writing[0] + sheet * writing[1] + row * writing[2]
            for start in range(0, outputs, 8):
                j = start if start + 8 <= outputs else outputs - 8  # the last group overlaps the one before
                sums = zero
                for tap in range(0, taps, 8):
                    sums = add_eight_dots(sums, source, read + tap, first, j, weights, j * taps + tap, taps)
                store(target, write + j, sums, low, high)


@lean_kernel
def mix_few_columns(
    source: Array,
    reading: Layout,
    target: Array,
    writing: Layout,
    sheets: int,
    rows: int,
    runs: Array,
    weights: Array,
    bounds: Array,
) -> None:
    """As `mix_columns`, one value at a time, with the `runs` of `mix_rows`."""
    low, high, zero = item(bounds, 0), item(bounds, 1), zeros(weights, 1)
    for sheet in range(sheets):
        for row in range(rows):
            read = reading[0] + sheet * reading[1] + row * reading[2]
            write = writing[0] + sheet * writing[1] + row * writing[2]
            for j in range(len(runs) // 3):
                mixed, at = zero, read + item(runs, 3 * j)
                prefetch(source, at + 16 * reading[2], zero)  # a sagittal cut reads one line of each row
                for tap in range(item(runs, 3 * j + 1), item(runs, 3 * j + 2)):
                    mixed = multiply_add(item(weights, tap), load(source, at, zero), mixed)
                    at += 1
                store(target, write + j, mixed, low, high)
