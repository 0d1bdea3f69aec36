"""Slice profiles: a thick slice is an average over its thickness, not a sample at its centre.

The result is computed on an even lattice and corrected until its averages equal the measured slices.
The lattice is that of the wanted positions, if they are even and fine enough.
"""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .antialias import spline_rows
from .axes import Axis, Floats, Indices
from .dtypes import Array
from .methods import QUINTIC, Method, Spline, resolve_method
from .rows import Rows
from .stack import Slices, checked_axis, mix
from .threads import report_progress, run_tasks

if TYPE_CHECKING:
    from .guided import Settings

MARGIN = 24  # slices on each side; the influence of those further away is below float32's rounding

_INVERSE_REACH = 12
_INVERSE_BLOCK = 64
# Slices that overlap hardly see the finest detail. This damping keeps its gain, and the noise's, below 3.
_DAMPING, _OVERLAP = 0.05, (1.1, 1.7)
_EVEN = 1e-6


def resample_averages(
    volume: Slices,
    nodes: ArrayLike | None,
    positions: ArrayLike,
    thickness: ArrayLike,
    *,
    method: Method = "quintic",
    settings: "Settings | None" = None,
    gap_ratio: float | None = None,
    part: slice = slice(None),
    within: tuple[float, float] | None = None,
) -> Array:
    """Thin slices whose averages over `thickness` give back the measured slices.

    Parameters
    ----------
    volume, nodes, positions, settings, gap_ratio
        As for `hermite_core.guided.resample_slices`.
    thickness
        The width of the box that each slice averages, in the units of `nodes`: one number, or one each.
    method
        guided, or any method that is a weighted sum of the values.
    part
        Compute only ``positions[part]``, from the slices within `MARGIN` of them.
    within
        The lowest and highest value that the thin slices may take.
    """
    axis, steps = checked_axis(volume, nodes, positions, gap_ratio)
    widths, spline = np.asarray(thickness, dtype=float) / axis.step, resolve_method(method)
    if widths.shape not in ((), (axis.length,)) or not (np.isfinite(widths) & (widths > 0)).all():
        raise ValueError(f"thickness must be above 0, as one number or one for each slice, not {thickness!r}")
    if not isinstance(spline, Spline) and spline != "guided":
        raise ValueError(
            f"a slice profile needs method guided, quintic, cubic, compact or linear, not {method}"
        )
    if axis.length == 1:
        return mix(np.asarray(volume[0:1]), spline_rows(axis, QUINTIC, steps[part]))
    widths = np.broadcast_to(widths, axis.length)
    lattice, wanted = _lattice(axis, steps, widths), steps[part]
    cells = axis.locate(wanted)[0]
    first, stop = max(int(cells.min()) - MARGIN, 0), min(int(cells.max()) + MARGIN + 2, axis.length)
    near, origin = _section(axis, first, stop), axis.nodes[first]
    lattice = lattice[near.holds(lattice - origin)] - origin
    measured = np.ascontiguousarray(volume[first:stop])

    if isinstance(spline, Spline):
        rows = spline_rows(replace(near, calm_borders=True), spline, lattice)
        profile = Profile.of(near, lattice, widths[first:stop], rows)
        thin = mix(profile.sharpened(measured), rows)
    else:
        from .guided import calibrate
        from .guided.thinning import follow_averages

        thin = follow_averages(
            measured, near, lattice, widths[first:stop], settings or calibrate(volume, nodes)
        )
    if within is not None and np.isfinite(within).all():
        _hold_within(thin, _box_rows(near.nodes, lattice, widths[first:stop]), near.nearest(lattice), *within)
    return _at(thin, (wanted - origin - lattice[0]) / (lattice[1] - lattice[0]))


@dataclass(frozen=True, eq=False)
class Profile:
    """The linear maps between measured slices and thin ones."""

    spline: Rows  # from values at the nodes to thin slices
    average: Rows  # from thin slices to measured ones
    inverse: Rows  # undoes the two in turn, as far as noise allows

    @classmethod
    def of(cls, axis: Axis, lattice: Floats, widths: Floats, spline: Rows) -> "Profile":
        average = _box_rows(axis.nodes, lattice, widths)
        blurring = _sparse(average, len(lattice)) @ _sparse(spline, axis.length)
        nearest_gap = np.minimum(np.append(axis.gaps, np.inf), np.insert(axis.gaps, 0, np.inf))
        overlap = np.maximum(widths, lattice[1] - lattice[0]) / nearest_gap
        return cls(spline, average, _inverse_rows(blurring, np.interp(overlap, _OVERLAP, (1e-9, _DAMPING))))

    def sharpened(self, measured: Array) -> Array:
        """The values at the nodes whose spline has the measured averages. Near NaN, the measured values."""
        values = mix(measured, self.inverse)
        np.copyto(values, measured, where=~np.isfinite(values), casting="unsafe")
        return values

    def restore(self, thin: Array, measured: Array) -> None:
        """Add to `thin` the spline that brings its averages back to the measured slices."""
        missing = measured - mix(thin, self.average)
        missing[~np.isfinite(missing)] = 0
        thin += mix(mix(missing, self.inverse), self.spline)


def _hold_within(thin: Array, average: Rows, nearest: Indices, low: float, high: float) -> None:
    """Clip, and take what that added to a box from the rest of it, so that its average stays."""
    before = mix(thin, average)
    np.clip(thin, low, high, out=thin)
    after = mix(thin, average)

    def work(number: int) -> None:
        rows, columns = np.nonzero(np.abs(after[number] - before[number]) > 0)
        mean, wanted = after[number, rows, columns], before[number, rows, columns]
        towards = np.where(mean > wanted, low, high).astype(thin.dtype)
        with np.errstate(divide="ignore"):
            share = np.clip((mean - wanted) / (mean - towards), 0, 1)
        box = slice(*np.searchsorted(nearest, [number, number + 1]))
        thin[box, rows, columns] += share * (towards - thin[box, rows, columns])

    with report_progress(None):
        run_tasks(work, range(len(before)))


def _lattice(axis: Axis, steps: Floats, widths: Floats) -> Floats:
    """Even positions over the whole axis, through `steps` if possible."""
    typical, narrowest = float(np.median(axis.gaps)), float(axis.gaps.min())
    thinnest = float(widths.min())
    step, anchor = abs(steps[-1] - steps[0]) / max(len(steps) - 1, 1), steps[0]
    is_even = np.abs(np.linspace(steps[0], steps[-1], len(steps)) - steps).max() <= _EVEN * step
    is_fine = 0 < step <= min(thinnest, max(narrowest, typical / 4) / 1.2) * (1 + _EVEN)
    # A few close positions must not make a huge lattice.
    if not (is_even and is_fine and axis.length / step <= 2 * len(steps) + 16 * axis.length):
        step, anchor = (
            typical / np.clip(math.ceil(2 * typical / min(thinnest, narrowest) - _EVEN), 4, 8),
            0.0,
        )
    low, high = ((limit - anchor) / step for limit in axis.limits)
    return anchor + step * np.arange(math.ceil(low), math.floor(high) + 1)


def _section(axis: Axis, first: int, stop: int) -> Axis:
    """Nodes ``first:stop``, still in the steps of the whole axis."""
    if axis.uneven is None:
        return Axis(stop - first)
    bridged = tuple(cell - first for cell in axis.bridged if first <= cell < stop - 1)
    return Axis(stop - first, uneven=(axis.nodes[first:stop] - axis.nodes[first]).tobytes(), bridged=bridged)


def _at(thin: Array, indices: Floats) -> Array:
    start = round(indices[0])
    if (
        0 <= start <= len(thin) - len(indices)
        and np.abs(indices - start - np.arange(len(indices))).max() < 1e-5
    ):
        return thin[start : start + len(indices)]
    # Positions may lie up to a step past the lattice, so the straight margins are made long enough.
    inside = np.clip(indices, 0, len(thin) - 1)
    rows = spline_rows(Axis(len(thin), calm_borders=True), QUINTIC, inside)
    half_past = spline_rows(Axis(len(thin), calm_borders=True), QUINTIC, inside + (indices - inside) / 2)
    return mix(thin, Rows(half_past.first, 2 * half_past.weights - rows.weights))


def _box_rows(nodes: Floats, lattice: Floats, widths: Floats) -> Rows:
    """Each thin slice counts by how much of it lies in the box. A box is narrowed where the lattice ends."""
    step = lattice[1] - lattice[0]
    centres = (nodes - lattice[0]) / step
    halves = np.maximum(
        np.minimum(widths / step / 2, np.minimum(centres, len(lattice) - 1 - centres) + 0.5), 0.5
    )
    taps = min(math.ceil(2 * halves.max()) + 2, len(lattice))
    first = np.clip(np.floor(centres - halves + 0.5).astype(np.intp), 0, len(lattice) - taps)
    offsets = first[:, None] + np.arange(taps) - centres[:, None]
    weights = np.clip(
        np.minimum(offsets + 0.5, halves[:, None]) - np.maximum(offsets - 0.5, -halves[:, None]), 0, 1
    )
    weights[weights < 1e-9] = 0
    weights /= weights.sum(axis=1, keepdims=True)
    # Partly covered slices move the centre of gravity; tilting the weights moves it back.
    shift = (weights * offsets).sum(axis=1, keepdims=True)
    variance = (weights * (offsets - shift) ** 2).sum(axis=1, keepdims=True)
    return Rows(first, weights * (1 - shift * (offsets - shift) / np.maximum(variance, 1e-9)))


def _sparse(rows: Rows, length: int) -> Any:
    from scipy.sparse import csr_array

    columns = rows.first[:, None] + np.arange(rows.taps)
    starts = np.arange(len(rows) + 1) * rows.taps
    return csr_array((rows.weights.ravel(), columns.ravel(), starts), shape=(len(rows), length))


def _inverse_rows(blurring: Any, damping: Floats) -> Rows:
    """The least-squares inverse, damped towards changing nothing, and cut to a band."""
    length = len(damping)
    taps = min(2 * _INVERSE_REACH + 1, length)
    first = np.clip(np.arange(length) - _INVERSE_REACH, 0, length - taps)
    weights = np.empty((length, taps))
    for start in range(0, length, _INVERSE_BLOCK):
        low, high = max(start - 2 * MARGIN, 0), min(start + _INVERSE_BLOCK + 2 * MARGIN, length)
        block, ridge = blurring[low:high, low:high].toarray(), np.diag(damping[low:high])
        inverse = np.linalg.solve(block.T @ block + ridge, block.T + ridge)
        for row in range(start, min(start + _INVERSE_BLOCK, length)):
            weights[row] = inverse[row - low, first[row] - low :][:taps]
    weights[np.abs(np.arange(taps) + (first - np.arange(length))[:, None]) > _INVERSE_REACH] = 0
    weights[np.arange(length), np.arange(length) - first] += 1 - weights.sum(axis=1)  # constants stay
    return Rows(first, weights)
