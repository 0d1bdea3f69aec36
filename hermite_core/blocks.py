"""Boxes within flat arrays, and one pass of weights from one box to another."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .axes import Indices
from .dtypes import Array, Output, flat
from .rows import LANES, Rows

Span = tuple[int, int]

_LINE_BYTES = 64
_REGISTER_BYTES = 256  # summed at once: eight AVX2 registers
_STAGE_VALUES, _WIDEST_STRIP = 1 << 15, 512
_MOST_KEPT_BYTES = 1 << 24
_STREAMED_BYTES = 1 << 26

_scratch = threading.local()


@dataclass(frozen=True, eq=False)
class Pass:
    """`Rows` along one axis, in the kernels' types."""

    first: Indices
    spans: Indices
    weights: Array
    shrinks: bool

    @classmethod
    def of(cls, rows: Rows, length: int, output: Output, shrinks: bool = False) -> "Pass":
        rows = rows.in_whole_vectors(length)
        weights = np.ascontiguousarray(rows.weights, output.working)
        return cls(np.ascontiguousarray(rows.first), rows.nonzero_spans(), weights, shrinks)

    def __getitem__(self, outputs: slice) -> "Pass":
        return Pass(self.first[outputs], self.spans[outputs], self.weights[outputs], self.shrinks)

    @cached_property
    def reach(self) -> Span:
        """The part of the source that these outputs read."""
        return int((self.first + self.spans[:, 0]).min()), int((self.first + self.spans[:, 1]).max())

    @cached_property
    def runs(self) -> Indices:
        """For each output, flat: its first tap within `reach`, and its start and stop in the flat weights."""
        runs = np.empty((len(self.first), 3), np.intp)
        runs[:, 0] = self.first + self.spans[:, 0] - self.reach[0]
        runs[:, 1:] = self.spans + np.arange(0, self.weights.size, self.weights.shape[1])[:, None]
        return runs.reshape(-1)


@dataclass(frozen=True)
class Block:
    """Value (s, r, c) is ``values[offset + s * strides[0] + r * strides[1] + c]``."""

    values: Array
    offset: int
    strides: tuple[int, int, int]

    @property
    def streams(self) -> bool:
        """Whether it is far larger than the cache, so that what is written will not be read from there."""
        return self.values.nbytes > _STREAMED_BYTES

    @classmethod
    def within(cls, values: Array, shape: Sequence[int], volume: int) -> "Block":
        return cls(values, volume * math.prod(shape), (shape[1] * shape[2], shape[2], 1))

    @classmethod
    def scratch(cls, name: str, box: Sequence[Span], dtype: np.dtype[Any]) -> "Block":
        sheets, rows, columns = (stop - start for start, stop in box)
        strides = (rows * columns, columns, 1)
        offset = -sum(start * stride for (start, _), stride in zip(box, strides, strict=True))
        return cls(_reused(name, sheets * strides[0], dtype), offset, strides)

    def layout(self, corner: Sequence[int], outer: int, inner: int) -> tuple[int, int, int]:
        offset = self.offset + corner[0] * self.strides[0] + corner[1] * self.strides[1] + corner[2]
        return offset, self.strides[outer], self.strides[inner]


def aligned_empty(shape: Sequence[int], dtype: np.dtype[Any]) -> Array:
    """As `numpy.empty`, starting on a cache line, so that vectors do not straddle two."""
    size = math.prod(shape) * dtype.itemsize
    room = np.empty(size + _LINE_BYTES, np.uint8)
    return room[-room.ctypes.data % _LINE_BYTES :][:size].view(dtype).reshape(shape)


def mix(source: Block, target: Block, box: Sequence[Span], axis: int, part: Pass, bounds: Array) -> None:
    """Fill `box` of the target by one pass along `axis`."""
    from .kernels.passes import STAGE_PADDING, mix_columns, mix_few_columns, row_mixer

    corner = [start for start, _ in box]
    sheets, rows, columns = (stop - start for start, stop in box)
    weights, taps = part.weights.reshape(-1), part.weights.shape[1]
    in_vectors = axis == 2 and taps % LANES == 0 and columns >= LANES
    origin = [*corner[:axis], 0 if in_vectors else part.reach[0], *corner[axis + 1 :]]
    walk = (0, 1) if axis else (1, 0)
    blocks = source.values, source.layout(origin, *walk), target.values, target.layout(corner, *walk)
    if in_vectors:
        mix_columns(*blocks, sheets, rows, part.first, weights, taps, bounds)
    elif axis == 2:
        mix_few_columns(*blocks, sheets, rows, part.runs, weights, bounds)
    else:
        lanes = lanes_for(columns, weights.dtype)
        staged = part.reach[1] - part.reach[0]
        strip = max(min(_WIDEST_STRIP, _STAGE_VALUES // staged) // lanes, 1) * lanes
        stage = _reused("stage", staged * (strip + STAGE_PADDING), weights.dtype)
        row_mixer(lanes)(
            *blocks,
            sheets if axis else rows,
            columns,
            part.runs,
            weights,
            bounds,
            stage,
            (staged, strip),
            target.streams,
        )


def mix_into_scratch(source: Block, box: Sequence[Span], axis: int, part: Pass) -> Block:
    """As `mix`, unclamped. The result lasts until this thread's next pass along the same axis."""
    dtype = part.weights.dtype
    result = Block.scratch(f"axis{axis}", box, dtype)
    mix(source, result, box, axis, part, np.array([-np.inf, np.inf], dtype))
    return replace(result, values=flat(result.values))


def lanes_for(columns: int, dtype: np.dtype[Any]) -> int:
    return next(lanes for lanes in (_REGISTER_BYTES // dtype.itemsize, LANES, 1) if lanes <= columns)


def _reused(name: str, count: int, dtype: np.dtype[Any]) -> Array:
    """This thread's room of that name. Fresh memory would cost a page fault every 4 kB."""
    size, room = count * dtype.itemsize, getattr(_scratch, name, None)
    if room is None or len(room) < size:
        room = aligned_empty([size], np.dtype(np.uint8))
        if size <= _MOST_KEPT_BYTES:
            setattr(_scratch, name, room)
    return room[:size].view(dtype)
