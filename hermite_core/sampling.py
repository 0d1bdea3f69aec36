"""The public functions: they check their arguments, settle types, and hand over."""

import operator
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .affine import sample_lattice
from .antialias import even_step
from .axes import Axis, Nodes, make_axes, per_axis
from .dtypes import Array, Clip, Output, as_numbers, compute_as
from .grids import Target, resample_grid
from .methods import Method, Spline, resolve_method
from .points import make_sampler, sample_points


def resample(
    array: ArrayLike,
    coords: Nodes,
    *,
    nodes: Nodes = None,
    method: Method = "quintic",
    dtype: DTypeLike | None = None,
    fill: complex = np.nan,
    clip: Clip = None,
    antialias: bool | Sequence[float] = True,
    gap_ratio: float | None = None,
    calm_borders: bool = False,
) -> Any:
    """Values on a new grid with the same axes.

    Parameters
    ----------
    array
        Numbers of any type and memory order, with any number of axes. A Dask array gives a Dask array,
        and nothing is computed until that is.
    coords
        For each axis the wanted positions, or None to keep that axis.
    nodes
        For each axis the increasing positions of the values, or None for 0, 1, 2, ...
    method
        quintic, cubic, compact, monotone, guided, linear, nearest, label, or a `Spline`.
    dtype
        By default float32, or float64 for float64 input. Integers are rounded and saturate; NaN becomes 0.
    fill
        The result more than half a voxel past the outer nodes.
    clip
        (lowest, highest) to which interpolated values are held.
    antialias
        Average where evenly spaced `coords` are further apart than the nodes. False samples at points.
        A sequence gives the width of an output along each axis, in the units of `coords`.
    gap_ratio
        Also bridge by a straight line every cell at least this many times as wide as a neighbour. A cell
        5 times the median of those around it always is.
    calm_borders
        Use short stencils at the borders. They are exact only up to cubics, and better on noisy data.

    Examples
    --------
    >>> resample(np.arange(8.0) ** 2, [[1.5, 6.5]], antialias=False).round(9).tolist()
    [2.25, 42.25]
    """
    if isinstance(array, getattr(sys.modules.get("dask.array"), "Array", ())):
        from .lazy import known_shape, resample_lazily

        targets = grid_targets(known_shape(array), coords, nodes, antialias, gap_ratio, calm_borders)
        return resample_lazily(array, targets, resolve_method(method), dtype, fill, clip)
    array, method = as_numbers(array), resolve_method(method)
    targets = grid_targets(array.shape, coords, nodes, antialias, gap_ratio, calm_borders)
    return compute_as(
        lambda values, output: resample_grid(values, targets, method, output), array, dtype, fill, clip
    )


def sample(
    array: ArrayLike,
    points: ArrayLike,
    *,
    nodes: Nodes = None,
    method: Method = "quintic",
    fill: complex = np.nan,
    dtype: DTypeLike | None = None,
    clip: Clip = None,
    gap_ratio: float | None = None,
    calm_borders: bool = False,
) -> Array:
    """Values at (..., ndim) points of an array of one to four axes. Options are as for `resample`."""
    array = as_numbers(array)
    axes = make_axes(array.shape, nodes, gap_ratio, calm_borders)
    return _at_points(array, axes, points, resolve_method(method), dtype, fill, clip)


def gradient(
    array: ArrayLike,
    points: ArrayLike,
    *,
    nodes: Nodes = None,
    method: Method = "quintic",
    fill: complex = np.nan,
) -> Array:
    """The interpolant's (..., ndim) gradient at (..., ndim) points, per unit of `nodes`.

    `method` is quintic, cubic, compact, linear or a `Spline`. Options are as for `resample`.
    """
    array, spline = as_numbers(array), resolve_method(method)
    if not isinstance(spline, Spline):
        raise ValueError(f"gradient needs method quintic, cubic, compact, linear or a Spline, not {method!r}")
    axes = make_axes(array.shape, nodes)
    slopes = [
        _at_points(array, axes, points, spline, None, fill * axis.step, None, number) / axis.step
        for number, axis in enumerate(axes)
    ]
    return np.stack(slopes, axis=-1)


def sample_affine(
    array: ArrayLike,
    matrix: ArrayLike,
    offset: ArrayLike,
    shape: Sequence[int],
    *,
    nodes: Nodes = None,
    method: Method = "quintic",
    fill: complex = np.nan,
    dtype: DTypeLike | None = None,
    clip: Clip = None,
    antialias: bool = False,
    gap_ratio: float | None = None,
    calm_borders: bool = False,
) -> Array:
    """``out[i]`` is the value at ``matrix @ i + offset``.

    `matrix` is (array.ndim, len(shape)), so (3, 2) cuts a plane from a volume. With `antialias`, outputs
    that are further apart than the nodes are averages. The other options are as for `resample`.
    """
    array, method = as_numbers(array), resolve_method(method)
    axes = make_axes(array.shape, nodes, gap_ratio, calm_borders)
    lengths = tuple(operator.index(length) for length in shape)
    matrix, offset = np.asarray(matrix, dtype=float), np.asarray(offset, dtype=float)
    if not lengths or min(lengths) < 0:
        raise ValueError(f"shape must hold at least one length, and none negative, not {lengths}")
    if matrix.shape != (array.ndim, len(lengths)):
        raise ValueError(f"matrix must have shape {(array.ndim, len(lengths))}, not {matrix.shape}")
    if offset.shape not in ((), (array.ndim,)):
        raise ValueError(f"offset must have shape {(array.ndim,)}, not {offset.shape}")
    if not (np.isfinite(matrix).all() and np.isfinite(offset).all()):
        raise ValueError("matrix and offset must be finite")
    starts, steps = np.array([(axis.start, axis.step) for axis in axes]).T
    lattice = matrix / steps[:, None], (offset - starts) / steps

    def compute(values: Array, output: Output) -> Array:
        return sample_lattice(values, axes, *lattice, lengths, method, output, antialias)

    return compute_as(compute, array, dtype, fill, clip)


def grid_targets(
    shape: tuple[int, ...],
    coords: Nodes,
    nodes: Nodes,
    antialias: bool | Sequence[float],
    gap_ratio: float | None,
    calm_borders: bool = False,
) -> list[Target]:
    widths = None if isinstance(antialias, bool | np.bool_) else np.asarray(antialias, dtype=float)
    if widths is not None and (widths.shape != (len(shape),) or not np.isfinite(widths).all()):
        raise ValueError(f"antialias must be True, False or one width for each axis, not {antialias}")
    targets = []
    axes = make_axes(shape, nodes, gap_ratio, calm_borders)
    for number, (axis, wanted) in enumerate(zip(axes, per_axis(coords, len(shape), "coords"), strict=True)):
        steps = axis.nodes if wanted is None else axis.in_steps(wanted)
        if widths is not None:
            width = round(widths[number] / axis.step, 9)
        else:
            width = even_step(steps) if antialias and wanted is not None else 0.0
        targets.append(Target(axis, steps, width))
    return targets


def _at_points(
    array: Array,
    axes: list[Axis],
    points: ArrayLike,
    method: Method,
    dtype: DTypeLike | None,
    fill: complex,
    clip: Clip,
    slope_along: int | None = None,
) -> Array:
    points = np.asarray(points, dtype=float)
    if points.shape[-1:] != (array.ndim,):
        raise ValueError(f"points must have shape (..., {array.ndim}), not {points.shape}")
    listed = points.reshape(-1, array.ndim)

    def positions(start: int, stop: int) -> Array:
        return np.array(list(map(Axis.in_steps, axes, listed[start:stop].T)))

    def compute(values: Array, output: Output) -> Array:
        sampler = make_sampler(values, axes, method, output, slope_along)
        return sample_points(sampler, positions, len(listed), output)

    return compute_as(compute, array, dtype, fill, clip).reshape(points.shape[:-1])
