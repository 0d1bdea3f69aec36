"""The interpolator's compiled loops.

They share no weight code with the image kernels, so that each can be tested against the other.
Along an axis the data are stored node by node, each node followed by its derivatives, so the
weights of one position belong to one unbroken run of entries.
"""

import numpy as np
from numpy.typing import NDArray

from hermite_core.kernels.compiling import kernel

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


@kernel
def find_windows(nodes: Floats, window: int, positions: Floats, starts: Integers) -> None:
    """Store the first node of each position's window: centred, and shifted inwards at the border."""
    last_cell = len(nodes) - 2
    if window == len(nodes):
        starts[:] = 0
        return
    cells_per_unit = (last_cell + 1) / (nodes[-1] - nodes[0])
    for point in range(len(positions)):
        x = positions[point]
        guess = (x - nodes[0]) * cells_per_unit  # right at once on an even grid
        cell = int(min(guess, last_cell)) if guess > 0 else 0
        if not nodes[cell] <= x < nodes[cell + 1]:
            cell, span = 0, last_cell + 1
            while span > 1:
                half = span // 2
                cell += half if nodes[cell + half] <= x else 0
                span -= half
        if window % 2 and x - nodes[cell] >= nodes[cell + 1] - x:
            cell += 1
        starts[point] = min(max(cell - (window - 1) // 2, 0), len(nodes) - window)


@kernel
def basis_values(
    nodes: Floats, counts: Integers, inverses: Floats, positions: Floats, starts: Integers, weights: Floats
) -> None:
    """Store the weight of every datum in each position's window, in product form."""
    _, window, depth = inverses.shape
    for point in range(len(positions)):
        x, start = positions[point], starts[point]
        for own in range(window):
            node = nodes[start + own]
            vanishing = 1.0
            for other in range(start, start + window):
                if other != start + own:
                    ratio = (x - nodes[other]) / (node - nodes[other])
                    for _ in range(counts[other]):
                        vanishing *= ratio
            offset, count = x - node, counts[start + own]
            for order in range(depth):
                series = 0.0
                for term in range(count - order - 1, -1, -1):
                    series = series * offset + inverses[start, own, term]
                weights[point, own * depth + order] = vanishing * series
                vanishing *= offset / (order + 1)


@kernel(inline="always")
def _multiply(taylor: Floats, value: float, slope: float) -> None:
    """Multiply a truncated Taylor series in e by (value + slope e), in place."""
    for power in range(len(taylor) - 1, 0, -1):
        taylor[power] = taylor[power] * value + taylor[power - 1] * slope
    taylor[0] *= value


@kernel
def basis_derivatives(
    nodes: Floats,
    counts: Integers,
    inverses: Floats,
    positions: Floats,
    starts: Integers,
    weights: Floats,
    derivative: int,
) -> None:
    """Like `basis_values`, for a derivative: every product carries its Taylor series at the position."""
    _, window, depth = inverses.shape
    vanishing, series = np.empty(derivative + 1), np.empty(derivative + 1)
    factorial = 1.0
    for factor in range(2, derivative + 1):
        factorial *= factor
    for point in range(len(positions)):
        x, start = positions[point], starts[point]
        for own in range(window):
            node = nodes[start + own]
            vanishing[:] = 0.0
            vanishing[0] = factorial
            for other in range(start, start + window):
                if other != start + own:
                    gap = node - nodes[other]
                    for _ in range(counts[other]):
                        _multiply(vanishing, (x - nodes[other]) / gap, 1 / gap)
            offset, count = x - node, counts[start + own]
            for order in range(depth):
                series[:] = 0.0
                for term in range(count - order - 1, -1, -1):
                    _multiply(series, offset, 1.0)
                    for power in range(derivative + 1):
                        series[power] += inverses[start, own, term] * vanishing[power]
                weights[point, own * depth + order] = series[derivative]
                _multiply(vanishing, offset / (order + 1), 1 / (order + 1))


@kernel
def sum_at_points(
    table: Floats, firsts: Integers, rows: Integers, taps: Integers, weights: Floats, out: Floats
) -> None:
    """Sum each point's block of the flat `table` under the tensor product of its weights.

    A block begins at ``firsts[point]``. It has one run along the last axis for each entry of `rows`.
    `weights` has the shape (axis, point, tap), and `out` (point, component).
    """
    last, components = len(taps) - 1, out.shape[1]
    row_weights = np.empty(len(rows))
    for point in range(len(out)):
        row_weights[0], filled = 1.0, 1
        for axis in range(last):
            for row in range(filled - 1, -1, -1):
                weight = row_weights[row]
                for tap in range(taps[axis]):
                    row_weights[row * taps[axis] + tap] = weight * weights[axis, point, tap]
            filled *= taps[axis]
        for component in range(components):
            total = 0.0
            for row in range(len(rows)):
                first = firsts[point] + rows[row] + component
                run = 0.0
                for tap in range(taps[last]):
                    run += weights[last, point, tap] * table[first + tap * components]
                total += row_weights[row] * run
            out[point, component] = total


@kernel
def sum_along_axis(
    table: Floats, firsts: Integers, weights: Floats, out: Floats, start: int, stop: int
) -> None:
    """Fill lines `start` to `stop` of `out`, (before, position, after), from (before, entry, after)."""
    for line in range(start, stop):
        before, position = divmod(line, out.shape[1])
        target = out[before, position]
        target[:] = 0.0
        for tap in range(weights.shape[1]):
            weight, source = weights[position, tap], table[before, firsts[position] + tap]
            for after in range(len(target)):
                target[after] += weight * source[after]
