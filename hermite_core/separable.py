"""Applying rows of weights along several axes, tile by tile, so that intermediates stay in cache."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from .axes import Indices
from .dtypes import Array, Output, flat
from .rows import LANES, Rows
from .threads import run_tasks, spans

Span = tuple[int, int]

# Values in a tile: few enough for the cache, many enough that the overlap between tiles is cheap.
_TILE_VALUES = 1 << 20
_TILE_ROWS = 64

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

    def reach(self) -> Span:
        """The part of the source that these outputs read."""
        return int((self.first + self.spans[:, 0]).min()), int((self.first + self.spans[:, 1]).max())


def apply_passes(
    source: Array, passes: Sequence[Pass | None], output: Output, out: Array | None = None
) -> Array:
    """One pass, or None, for each axis of a C-ordered array. `out` must be C-ordered too."""
    shape = [
        length if step is None else len(step.first) for length, step in zip(source.shape, passes, strict=True)
    ]
    out = np.empty(shape, output.dtype) if out is None else out
    changed = [axis for axis, step in enumerate(passes) if step is not None]
    if not changed or not out.size:
        out[...] = output.convert(source) if out.size else 0
        return out
    lengths, merged = _merge_kept_axes(source.shape, passes)
    if any(step is not None for step in merged[:-3]):  # only three axes fuse: do the outermost beforehand
        early = [step if axis == changed[0] else None for axis, step in enumerate(passes)]
        later = [None if axis == changed[0] else step for axis, step in enumerate(passes)]
        return apply_passes(apply_passes(source, early, output.intermediate), later, output, out)
    _Fused(flat(source), out.reshape(-1), lengths[-3:], merged[-3:], output).run(math.prod(lengths[:-3]))
    return out


def _merge_kept_axes(
    shape: Sequence[int], passes: Sequence[Pass | None]
) -> tuple[list[int], list[Pass | None]]:
    """Neighbouring axes without a pass act as one. The result has at least three axes."""
    lengths: list[int] = []
    merged: list[Pass | None] = []
    for length, step in zip(shape, passes, strict=True):
        if step is None and merged and merged[-1] is None:
            lengths[-1] *= length
        else:
            lengths.append(length)
            merged.append(step)
    missing = max(3 - len(merged), 0)
    return [1] * missing + lengths, [*[None] * missing, *merged]


class _Fused:
    """Up to three passes over volumes of (sheets, rows, columns)."""

    def __init__(
        self, source: Array, target: Array, shape: list[int], passes: list[Pass | None], output: Output
    ) -> None:
        self.source, self.target, self.shape, self.passes, self.output = source, target, shape, passes, output
        self.new_shape = [
            n if step is None else len(step.first) for n, step in zip(shape, passes, strict=True)
        ]
        # The pass along the contiguous axis costs most per value, so it runs where there are fewest.
        shrinking = [axis for axis, step in enumerate(passes) if step is not None and step.shrinks]
        growing = [axis for axis, step in enumerate(passes) if step is not None and not step.shrinks]
        self.order = shrinking + growing[::-1]

    def run(self, volumes: int) -> None:
        sheets, rows, columns = map(spans, self.new_shape, self._tile_shape())
        run_tasks(self._tile, list(product(range(volumes), sheets, rows, columns)))

    def _tile_shape(self) -> tuple[int, int, int]:
        sheets, rows, columns = self.new_shape
        growth = [new / old for new, old in zip(self.new_shape, self.shape, strict=True)]
        if self.order == [1] and columns * _TILE_ROWS > _TILE_VALUES:  # a lone pass across whole planes
            return 1, 32, _TILE_VALUES // 8
        widest = max(columns, self.shape[2])
        if self.passes[0] is None:
            tile_rows = min(rows, max(int(_TILE_VALUES / 4 / widest * min(growth[1], 1)), 16))
            return _TILE_VALUES // 4 // (tile_rows * widest) or 1, tile_rows, columns
        tile_rows = min(rows, max(int(_TILE_ROWS * growth[1]), 16))
        per_sheet = max(tile_rows, tile_rows / growth[1]) * widest
        tile_sheets = min(sheets, max(int(_TILE_VALUES / per_sheet * max(growth[0], 1)), 16))
        return _even_size(sheets, tile_sheets), _even_size(rows, tile_rows), columns

    def _tile(self, task: tuple[int, Span, Span, Span]) -> None:
        volume, *box = task
        parts = [None if step is None else step[a:b] for step, (a, b) in zip(self.passes, box, strict=True)]
        held = [span if part is None else part.reach() for span, part in zip(box, parts, strict=True)]
        if parts[2] is not None:
            held[2] = 0, self.shape[2]  # whole vectors of taps must be there, the zeros too
        block = _Block.within(self.source, self.shape, volume)
        for turn, axis in enumerate(self.order):
            held[axis] = box[axis]
            if axis == self.order[-1]:
                result, bounds = _Block.within(self.target, self.new_shape, volume), self.output.bounds
            else:
                result, bounds = (
                    _Block.scratch(turn, held, self.output.working),
                    self.output.intermediate.bounds,
                )
            part = parts[axis]
            assert part is not None
            _mix(block, result, held, axis, part, bounds)
            block = _Block(flat(result.values), result.offset, result.strides)


def _even_size(length: int, most: int) -> int:
    return math.ceil(length / math.ceil(length / most))


@dataclass(frozen=True)
class _Block:
    """Value (s, r, c) is ``values[offset + s * strides[0] + r * strides[1] + c]``."""

    values: Array
    offset: int
    strides: tuple[int, int, int]

    @classmethod
    def within(cls, values: Array, shape: list[int], volume: int) -> "_Block":
        return cls(values, volume * math.prod(shape), (shape[1] * shape[2], shape[2], 1))

    @classmethod
    def scratch(cls, slot: int, box: list[Span], dtype: np.dtype) -> "_Block":
        """Room for `box`, reused between calls: fresh memory would cost a page fault every 4 kB."""
        sheets, rows, columns = (stop - start for start, stop in box)
        # Odd multiples of a cache line, so that the taps of one output do not evict each other.
        row_stride = columns if columns < 64 else (-(-columns // 16) | 1) * 16
        strides = (row_stride * (rows | 1), row_stride, 1)
        size = sheets * strides[0] * dtype.itemsize
        room = _scratch.__dict__.get(str(slot))
        if room is None or len(room) < size + 64:
            room = np.empty(size + 64, np.uint8)
            if size <= 16 * _TILE_VALUES:
                _scratch.__dict__[str(slot)] = room
        values = room[-room.ctypes.data % 64 :][:size].view(dtype)
        return cls(
            values, -sum(start * stride for (start, _), stride in zip(box, strides, strict=True)), strides
        )

    def layout(self, corner: list[int], outer: int, inner: int) -> tuple[int, int, int]:
        offset = self.offset + sum(at * stride for at, stride in zip(corner, self.strides, strict=True))
        return offset, self.strides[outer], self.strides[inner]


def _mix(source: _Block, target: _Block, box: list[Span], axis: int, part: Pass, bounds: Array) -> None:
    from .kernels.passes import mix_columns, mix_rows

    corner = [start for start, _ in box]
    counts = [stop - start for start, stop in box]
    origin = [0 if number == axis else start for number, start in enumerate(corner)]
    if axis < 2:
        reading, writing = source.layout(origin, 1 - axis, axis), target.layout(corner, 1 - axis, axis)
        mix_rows(
            source.values, reading, target.values, writing, counts[1 - axis], counts[2],
            part.first, part.spans, part.weights, bounds,
        )  # fmt: skip
    elif part.weights.shape[1] % LANES == 0 and counts[2] >= LANES:
        mix_columns(
            source.values, source.layout(origin, 0, 1), target.values, target.layout(corner, 0, 1),
            counts[0], counts[1], part.first, part.weights.reshape(-1), part.weights.shape[1], bounds,
        )  # fmt: skip
    else:  # too few columns for vectors: each is a row of one value
        for sheet in range(*box[0]):
            reading, writing = (
                source.layout([sheet, *origin[1:]], 1, 2),
                target.layout([sheet, *corner[1:]], 1, 2),
            )
            mix_rows(
                source.values, reading, target.values, writing, counts[1], 1,
                part.first, part.spans, part.weights, bounds,
            )  # fmt: skip
