"""The plain spline that `guided` starts from and falls back to."""

import numpy as np

from ..antialias import spline_rows
from ..axes import Axis, Floats, Indices
from ..methods import QUINTIC, CompactSpline
from ..rows import Rows

_MIRRORED = 12  # as far as the compact spline reads


def plain_rows(axis: Axis, steps: Floats, compact_share: float = 0.0) -> Rows:
    """`quintic`, mixed with `compact`, on slices that are continued past the ends by point reflection.

    That still reproduces a ramp. One-sided differences, which `quintic` itself uses in its outer three
    gaps, are of higher order but cost up to 2 dB on thick slices, whose detail they amplify.
    """
    if axis.length == 1:
        return spline_rows(axis, QUINTIC, steps)
    extra = min(_MIRRORED, axis.length - 1)
    longer, shifted = _continued(axis, extra), steps + axis.nodes[extra]
    parts = [(1 - compact_share, spline_rows(longer, QUINTIC, shifted))]
    if compact_share:
        parts.append((compact_share, spline_rows(longer, CompactSpline(), shifted)))
    outputs, taps, weights = [], [], []
    for share, rows in parts:
        output, tap = np.nonzero(rows.weights)
        index, weight = rows.first[output] + tap - extra, share * rows.weights[output, tap]
        end = np.clip(index, 0, axis.length - 1)
        past = index != end  # there the value is twice the end's, minus the mirror image's
        outputs += [output, output[past]]
        taps += [end, (2 * end - index)[past]]
        weights += [np.where(past, 2 * weight, weight), -weight[past]]
    return _gathered(
        np.concatenate(outputs), np.concatenate(taps), np.concatenate(weights), len(steps), axis.length
    )


def _continued(axis: Axis, extra: int) -> Axis:
    if axis.uneven is None:
        return Axis(axis.length + 2 * extra)
    nodes = np.pad(axis.nodes, extra, mode="reflect", reflect_type="odd")
    bridged = np.pad(np.isin(np.arange(axis.length - 1), axis.bridged), extra, mode="symmetric")
    return Axis(
        len(nodes), uneven=(nodes - nodes[0]).tobytes(), bridged=tuple(np.flatnonzero(bridged).tolist())
    )


def _gathered(outputs: Indices, taps: Indices, weights: Floats, count: int, length: int) -> Rows:
    """Rows from a list of (output, slice, weight) terms."""
    first = np.full(count, length)
    np.minimum.at(first, outputs, taps)
    width = int((taps - first[outputs]).max()) + 1
    first = np.minimum(first, length - width)
    table = np.zeros((count, width))
    np.add.at(table, (outputs, taps - first[outputs]), weights)
    # A lone weight is a measured slice, which must come back bit for bit.
    table[(np.count_nonzero(table, axis=1) == 1)[:, None] & (table != 0)] = 1
    return Rows(first, table)
