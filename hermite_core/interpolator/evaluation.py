"""Laying out the data, and sharing their evaluation among threads."""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hermite_core.interpolator.axis import Axis, Floats
from hermite_core.interpolator.checking import Order
from hermite_core.threads import run_tasks, spans

_POINTS_PER_TASK = 8192  # their weights stay in the second-level cache
_PRODUCTS_PER_TASK = 1 << 21


def interleave(arrays: Mapping[Order, NDArray[Any]], axes: Sequence[Axis], dtype: type) -> Floats:
    """One table of shape (nodes x depth, ..., components). A complex number is two components."""
    sample = next(iter(arrays.values()))
    lengths = [len(axis.nodes) * axis.depth for axis in axes]
    table: NDArray[Any] = np.empty((*lengths, prod(sample.shape[len(axes) :])), dtype)
    for order, array in arrays.items():
        part = table[tuple(slice(k, None, axis.depth) for k, axis in zip(order, axes, strict=True))]
        part[...] = array.reshape(part.shape)
    for index, axis in enumerate(axes):
        # What a node's multiplicity leaves out may be NaN, which a weight of zero would not remove.
        unused = (np.arange(axis.depth) >= axis.counts[:, None]).ravel()
        np.moveaxis(table, index, 0)[unused] = 0
    return table.view(np.float64)


def at_points(table: Floats, axes: Sequence[Axis], points: Floats, order: Order) -> Floats:
    """The derivative `order` at `points`, (n, ndim), as an array of shape (n, components)."""
    from hermite_core.interpolator.loops import sum_at_points

    strides = [prod(table.shape[index + 1 :]) for index in range(len(axes))]
    taps = np.array([axis.taps for axis in axes], np.int64)
    rows = np.zeros(1, np.int64)
    for count, stride in zip(taps[:-1], strides, strict=False):
        rows = np.add.outer(rows, np.arange(count) * stride).ravel()
    out = np.empty((len(points), table.shape[-1]))

    def work(span: tuple[int, int]) -> None:
        part = points[slice(*span)]
        weights = np.empty((len(axes), len(part), taps.max()))
        firsts = np.zeros(len(part), np.int64)
        for index, axis in enumerate(axes):
            firsts += axis.weigh(part[:, index], order[index], weights[index]) * strides[index]
        sum_at_points(table.reshape(-1), firsts, rows, taps, weights, out[slice(*span)])

    size = min(_POINTS_PER_TASK, _PRODUCTS_PER_TASK // int(taps.prod()))
    run_tasks(work, spans(len(points), size))
    return out


def on_grid(table: Floats, axes: Sequence[Axis], coords: Sequence[Floats], order: Order) -> Floats:
    """The derivative `order` at every combination of `coords`, with the components last."""
    # The axis that shrinks most goes first, which keeps the intermediate arrays small.
    for index in sorted(range(len(axes)), key=lambda index: len(coords[index]) / table.shape[index]):
        table = _along_axis(table, index, axes[index], coords[index], order[index])
    return table


def _along_axis(table: Floats, index: int, axis: Axis, positions: Floats, derivative: int) -> Floats:
    from hermite_core.interpolator.loops import sum_along_axis

    weights = np.empty((len(positions), axis.taps))
    firsts = axis.weigh(positions, derivative, weights)
    before, after = table.shape[:index], table.shape[index + 1 :]
    source = table.reshape(prod(before), table.shape[index], prod(after))
    out = np.empty((prod(before), len(positions), prod(after)))
    if out.size:
        lines = spans(prod(before) * len(positions), _PRODUCTS_PER_TASK // (prod(after) * axis.taps))
        run_tasks(lambda span: sum_along_axis(source, firsts, weights, out, *span), lines)
    return out.reshape(*before, len(positions), *after)
