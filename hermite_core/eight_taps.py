"""Feeding the vector kernel that samples 2-D and 3-D arrays at any position."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from .axes import Axis, Floats
from .dtypes import Array, Output, flat
from .methods import Spline
from .pieces import make_pieces
from .rows import LANES, Rows
from .threads import run_tasks, spans


class EightTaps:
    """`source` is C-ordered, and positions are in steps along its axes."""

    def __init__(self, source: Array, axes: Sequence[Axis], spline: Spline, output: Output) -> None:
        self.missing_axes = 3 - len(axes)
        sheets, rows, columns = axes = [*[Axis(1)] * self.missing_axes, *axes]
        layout = (rows.length * columns.length, columns.length, min(sheets.length, LANES))
        self.volume = flat(source), layout, tuple(_table(axis, spline, output.working) for axis in axes)
        self.storing = output.bounds, np.array([output.fill], output.dtype)
        self.dtype = output.dtype

    @staticmethod
    def serves(axes: Sequence[Axis], spline: Spline) -> bool:
        if len(axes) not in (2, 3) or min(axis.length for axis in axes[-2:]) < LANES:
            return False
        return (
            spline.window == 2
            and all(make_pieces(axis, spline).table.shape[2] <= LANES for axis in axes)
            and spline.multiplicity <= 3
        )

    def at_points(self, steps: Floats) -> Array:
        from .kernels.oblique import sample_scattered

        points = np.zeros((3, steps.shape[1]))
        points[self.missing_axes :] = steps
        values = np.empty(steps.shape[1], self.dtype)
        sample_scattered(*self.volume, points, values, *self.storing)
        return values

    def on_lattice(self, matrix: Floats, offset: Floats, shape: tuple[int, ...]) -> Array:
        """For at most three output axes."""
        from .kernels.oblique import TILE, sample_lattice

        affine = np.zeros((3, 4))
        affine[self.missing_axes :, 3 - len(shape) :] = np.column_stack([matrix, offset])
        full_shape = (1,) * (3 - len(shape)) + shape
        values = np.empty(shape, self.dtype)

        def work(box: tuple[int, int, int, int]) -> None:
            sample_lattice(*self.volume, affine, values.reshape(-1), full_shape, box, *self.storing)

        row_cuts = spans(full_shape[1], TILE if full_shape[0] > 1 else 2 * TILE)
        run_tasks(work, [(*sheets, *rows) for sheets in spans(full_shape[0], TILE) for rows in row_cuts])
        return values


@lru_cache(maxsize=32)
def _table(axis: Axis, spline: Spline, dtype: np.dtype[Any]) -> tuple[Array, Array, Array, float, float]:
    from .kernels.oblique import POWERS

    pieces = make_pieces(axis, spline)
    powers, taps = pieces.table.shape[1], min(LANES, axis.length)
    # Widening moves the taps of the last pieces inwards, so those no longer share their entry.
    shifts = np.maximum(pieces.first + taps - axis.length, 0)
    _, examples, entry = np.unique(pieces.entry * LANES + shifts, return_index=True, return_inverse=True)
    widened = Rows(pieces.first[examples], pieces.table[pieces.entry[examples]]).widened(taps, axis.length)
    table = np.zeros((len(examples), POWERS, LANES), dtype)
    table[:, :powers, :taps] = widened.weights
    places = np.column_stack([pieces.first - shifts, entry * POWERS * LANES])
    nodes = np.zeros(0) if axis.uneven is None else axis.nodes.copy()
    return nodes, places, table.reshape(-1), *axis.limits
