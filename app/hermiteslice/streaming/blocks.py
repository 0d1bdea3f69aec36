"""Sampling a grid block by block, each from the box of source voxels that it depends on."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

import hermite_core as hc
from hermite_core.antialias import COARSER
from hermite_core.halos import halo
from hermite_core.methods import CompactSpline, Method, resolve_method

from ..errors import ScanError
from ..geometry import Geometry, Vector
from ..lattices import core_options, grid_mapping, snapped_to_slice
from ..limits import describe_bytes
from .arrays import Array

Box = tuple[range, ...]  # slices, rows, columns

_NARROWEST_BLOCK = 16  # below this the core sums in another order
_LEAST_GAIN = 0.9  # a cut must shrink a block to this share, or its halo is all that is left
_ALWAYS_AFFORDABLE = 16e6


class Blocks:
    """The mapping is that of the whole grids, so that snapping does not depend on the cuts."""

    def __init__(
        self, source: Geometry, target: Geometry, method: Method, antialias: bool, itemsize: int
    ) -> None:
        matrix, offset = grid_mapping(source, target)
        self.source, self.target, self.matrix, self.offset = source, target, matrix[::-1, ::-1], offset[::-1]
        self.method, self.antialias, self.itemsize = resolve_method(method), antialias, itemsize
        self.nodes, self.places = (
            [grid.slice_nodes, np.arange(grid.shape[1]), np.arange(grid.shape[0])]
            for grid in (source, target)
        )
        averages = antialias and method not in ("nearest", "label")
        self.widths = np.linalg.norm(self.matrix, axis=1) * averages
        self.is_parallel = np.count_nonzero(self.matrix) == 3 and target.is_even
        self.halos = [self._halo(axis) for axis in range(3)]

    def whole(self, start: int = 0, stop: int | None = None) -> Box:
        columns, rows, slices = self.target.shape
        return range(start, stop or slices), range(rows), range(columns)

    def sample(self, volume: Any, wanted: Box, budget: float, **options: Any) -> Array:
        """(slices, rows, columns) of the target, from such a source volume, which is only sliced."""
        blocks = list(self._cut(wanted, budget))
        if len(blocks) == 1:
            return self._sample(volume, wanted, options)
        result = np.empty([len(part) for part in wanted], options["dtype"])
        for block in blocks:
            place = (slice(a.start - b.start, a.stop - b.start) for a, b in zip(block, wanted, strict=True))
            result[tuple(place)] = self._sample(volume, block, options)
        return result

    def cost(self, block: Box) -> float:
        """The bytes that sampling a block takes, its source voxels included."""
        held, made = [len(part) for part in self._box(block)], [len(part) for part in block]
        working = max(self.itemsize, 4) * (2 if self.itemsize > 2 else 1)
        cost = math.prod(held) * self.itemsize + math.prod(made) * working
        if self.method == "monotone" and self.is_parallel:  # two whole passes are held at once
            along = np.abs(self.matrix).argmax(axis=1)
            cost += 2 * working * math.prod(max(held[axis], made[along[axis]]) for axis in range(3))
        elif self.itemsize > 4 or (not self.is_parallel and self.widths.max() > 0):  # a smoothed copy
            cost += working * math.prod(held)
        return cost

    def _halo(self, axis: int) -> int | None:
        """None for an axis that is never cut."""
        row, width = self.matrix[axis], self.widths[axis]
        if axis == 0 and not self.source.is_even:
            # These two choose their weights by the gaps of the whole axis.
            is_averaged = width > COARSER * np.diff(self.nodes[0]).min()
            return None if is_averaged or isinstance(self.method, CompactSpline) else halo(self.method, 0) + 4
        if self.is_parallel and row.sum() == 1 and self.offset[axis].is_integer():
            return 0
        return halo(self.method, width)

    def _box(self, block: Box) -> Box:
        ends = [places[[part[0], part[-1]]] for places, part in zip(self.places, block, strict=True)]
        corners = np.array(list(product(*ends))) @ self.matrix.T + self.offset
        return tuple(map(_held, self.nodes, corners.min(axis=0), corners.max(axis=0), self.halos))

    def _cut(self, block: Box, budget: float) -> Iterator[Box]:
        cost = self.cost(block)
        if cost > budget:
            ways = [
                [(*block[:axis], half, *block[axis + 1 :]) for half in _halves(block[axis])]
                for axis in range(3)
                if len(block[axis]) >= (2, 2, 2 * _NARROWEST_BLOCK)[axis]
            ]
            # Whole rows and slices are quickest to read, so the earlier axes win a close contest.
            costs = [max(map(self.cost, halves)) for halves in ways]
            if ways and min(costs) < (_LEAST_GAIN if cost < _ALWAYS_AFFORDABLE else 1) * cost:
                for half in ways[int(np.argmin(costs * 1.05 ** np.arange(len(ways))))]:
                    yield from self._cut(half, budget)
                return
            if cost > _ALWAYS_AFFORDABLE:
                raise ScanError(
                    f"even a few output voxels depend on {describe_bytes(cost)} of the scan, more than the "
                    "memory limit leaves; raise --max-memory"
                )
        yield block

    def _sample(self, volume: Any, block: Box, options: dict[str, Any]) -> Array:
        box = self._box(block)
        values = np.ascontiguousarray(volume[tuple(slice(part.start, part.stop) for part in box)])
        options = options | core_options(self.source) | {"antialias": self.antialias}
        corner = np.array([part.start for part in box], dtype=float)
        if not self.source.is_even:
            options["nodes"], corner[0] = [self.nodes[0][box[0].start : box[0].stop], None, None], 0
        shape = [len(part) for part in block]
        if self.is_parallel:
            return self._on_grid(values, block, corner, options)
        if self.target.is_even:
            offset = self.offset - corner + self.matrix @ [part.start for part in block]
            return hc.sample_affine(values, self.matrix, offset, shape, **options)
        inset = self.matrix[:, 1:] @ [part.start for part in block[1:]] - corner
        return np.stack(
            [
                hc.sample_affine(
                    values, self.matrix[:, 1:], self._plane(number) + inset, shape[1:], **options
                )
                for number in block[0]
            ]
        )

    def _on_grid(self, values: Array, block: Box, corner: Vector, options: dict[str, Any]) -> Array:
        """Each position is worked out as for the whole grid, and so is the same to its last bit."""
        along = np.abs(self.matrix).argmax(axis=1)
        coords = [
            self.offset[axis] + self.matrix[axis, other] * np.array(block[other]) - corner[axis]
            for axis, other in enumerate(along)
        ]
        options = {**options, "antialias": self.widths}
        result = hc.resample(values, coords, **options)
        return result.transpose(np.argsort(along))

    def _plane(self, number: int) -> Vector:
        """The first voxel of one of the target's uneven slices."""
        return snapped_to_slice(self.offset + self.matrix[:, 0] * self.places[0][number], self.source)


def _halves(part: range) -> tuple[range, range]:
    return part[: len(part) // 2], part[len(part) // 2 :]


def _held(nodes: Array, low: float, high: float, margin: int | None) -> range:
    """At a border the box is as long as elsewhere, since stencils there reach further inwards."""
    if margin is None:
        return range(len(nodes))
    start = int(np.searchsorted(nodes, low, side="right")) - 1 - margin
    stop = int(np.searchsorted(nodes, high)) + 1 + margin
    least = 2 * margin + 1
    return range(max(min(start, len(nodes) - least), 0), min(max(stop, least), len(nodes)))
