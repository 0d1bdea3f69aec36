"""The compiled loops of `guided`. Images are C-ordered float32; a flow is (2, rows, columns), rows first."""

import numpy as np
from numpy import float32 as f32

from ..dtypes import Array
from ..kernels.compiling import kernel
from ..kernels.vectors import lane, load, multiply_add, total, zeros

MARGIN = 2  # pixels around an image that `warp` reads
TINY = f32(1e-12)  # images are scaled to a typical slice-to-slice change of 1
# Cubic B-spline weights of the four taps, from the third power of the fraction down.
B_SPLINE = (np.array([[-1, 3, -3, 1], [3, -6, 3, 0], [-3, 0, 3, 0], [1, 4, 1, 0]]) / 6).astype(f32).ravel()


@kernel
def smooth(images: Array, taps: Array, out: Array) -> None:
    """Filter a stack along rows and columns by symmetric `taps`, given from the centre outwards."""
    count, rows, columns = images.shape
    radius = len(taps) - 1
    line = np.empty(columns + 2 * radius, f32)
    middle = line[radius : radius + columns]
    for number in range(count):
        for row in range(rows):
            centre, result, weight = images[number, row], out[number, row], taps[0]
            for x in range(columns):
                middle[x] = weight * centre[x]
            for tap in range(1, radius + 1):
                above, below = images[number, max(row - tap, 0)], images[number, min(row + tap, rows - 1)]
                weight = taps[tap]
                for x in range(columns):
                    middle[x] += weight * (above[x] + below[x])
            for x in range(radius):
                line[x], line[radius + columns + x] = middle[0], middle[columns - 1]
            weight = taps[0]
            for x in range(columns):
                result[x] = weight * middle[x]
            for tap in range(1, radius + 1):
                left, right, weight = line[radius - tap :], line[radius + tap :], taps[tap]
                for x in range(columns):
                    result[x] += weight * (left[x] + right[x])


@kernel
def warp(padded: Array, flow: Array, time: float, basis: Array, out: Array) -> None:
    """``out[p]`` is the B-spline with flat coefficients `padded` at ``p + time * flow[p]``."""
    rows, columns = out.shape
    stride, scale = columns + 2 * MARGIN, f32(time)
    last_row, last_column = f32(rows - 1), f32(columns - 1)
    cell_y, cell_x = np.empty(columns, np.int32), np.empty(columns, np.int32)
    part_y, part_x = np.empty(columns, f32), np.empty(columns, f32)
    zero = zeros(padded, 4)
    cube, square = load(basis, 0, zero), load(basis, 4, zero)
    linear, constant = load(basis, 8, zero), load(basis, 12, zero)
    for row in range(rows):
        down, right, result = flow[0, row], flow[1, row], out[row]
        for x in range(columns):
            at_y, at_x = f32(row) + scale * down[x], f32(np.int32(x)) + scale * right[x]
            # Written so that NaN lands inside the image too.
            at_y, at_x = at_y if at_y > 0 else f32(0), at_x if at_x > 0 else f32(0)
            at_y, at_x = at_y if at_y < last_row else last_row, at_x if at_x < last_column else last_column
            cell_y[x], cell_x[x] = np.int32(at_y), np.int32(at_x)
            part_y[x], part_x[x] = at_y - np.floor(at_y), at_x - np.floor(at_x)
        for x in range(columns):
            v, u = part_y[x], part_x[x]
            by_row = multiply_add(v, multiply_add(v, multiply_add(v, cube, square), linear), constant)
            by_column = multiply_add(u, multiply_add(u, multiply_add(u, cube, square), linear), constant)
            corner = (cell_y[x] + MARGIN - 1) * stride + cell_x[x] + MARGIN - 1
            mixed = zero
            for tap in range(4):
                mixed = multiply_add(lane(by_row, tap), load(padded, corner + tap * stride, zero), mixed)
            result[x] = lane(total(multiply_add(by_column, mixed, zero)), 0)


@kernel
def add_moments(first: Array, second: Array, flow: Array, span: float, weight: float, moments: Array) -> None:
    """Add the normal equations that make two warped slices, `span` gaps apart, agree.

    `moments` holds the products yy, yx, xx, yt, xt of the slopes, and the squared mismatch.
    """
    rows, columns = first.shape
    quarter, share = f32(span / 4), f32(weight)
    line = np.empty(columns + 2, f32)
    slope_y, slope_x, change = np.empty(columns, f32), np.empty(columns, f32), np.empty(columns, f32)
    for row in range(rows):
        up, down = max(row - 1, 0), min(row + 1, rows - 1)
        for x in range(columns):
            line[x + 1] = first[row, x] + second[row, x]
            change[x] = second[row, x] - first[row, x]
        line[0], line[columns + 1] = line[1], line[columns]
        for x in range(columns):
            slope_y[x] = quarter * (first[down, x] + second[down, x] - first[up, x] - second[up, x])
        for x in range(columns):
            slope_x[x] = quarter * (line[x + 2] - line[x])
            moments[5, row, x] += share * change[x] * change[x]
        for x in range(columns):
            change[x] -= slope_y[x] * flow[0, row, x] + slope_x[x] * flow[1, row, x]
        for number, (left, right) in enumerate(
            ((slope_y, slope_y), (slope_y, slope_x), (slope_x, slope_x), (slope_y, change), (slope_x, change))
        ):
            sums = moments[number, row]
            for x in range(columns):
                sums[x] += share * left[x] * right[x]


@kernel
def solve_flow(moments: Array, pull: Array, damping: Array, flow: Array, spread: Array) -> None:
    """Update the flat `flow`, and give the Cholesky factor (yy, yx, xx) of its uncertainty.

    The worse the match, the more the flow is pulled to zero (by `pull`, per axis) and kept where it
    was (by ``damping[0]``); ``damping[1]`` keeps it from sliding along an edge.
    """
    pull_y, pull_x, by_mismatch, by_slope = pull[0], pull[1], damping[0], damping[1]
    for at in range(flow.shape[1]):
        mismatch = moments[5, at]
        stay = by_mismatch * mismatch + by_slope * (moments[0, at] + moments[2, at]) + TINY
        yy, xx = moments[0, at] + stay + pull_y * mismatch, moments[2, at] + stay + pull_x * mismatch
        unit = f32(1) / (yy + xx)  # keeps the determinant within float32's range
        yy, yx, xx = yy * unit, moments[1, at] * unit, xx * unit
        to_y, to_x = stay * flow[0, at] - moments[3, at], stay * flow[1, at] - moments[4, at]
        inverse = unit / (yy * xx - yx * yx)
        down, right = (xx * to_y - yx * to_x) * inverse, (yy * to_x - yx * to_y) * inverse
        known = abs(down) + abs(right) < f32(1e6)
        flow[0, at], flow[1, at] = down if known else f32(0), right if known else f32(0)
    for at in range(spread.shape[1]):
        mismatch = moments[5, at]
        stay = by_mismatch * mismatch + by_slope * (moments[0, at] + moments[2, at]) + TINY
        yy, xx = moments[0, at] + stay + pull_y * mismatch, moments[2, at] + stay + pull_x * mismatch
        tilt = moments[1, at] / xx
        along_y = np.sqrt(mismatch / (yy - tilt * moments[1, at]))
        spread[0, at], spread[1, at], spread[2, at] = along_y, -tilt * along_y, np.sqrt(mismatch / xx)


@kernel
def enlarge(images: Array, out: Array) -> None:
    """A stack on a grid twice as fine, by linear interpolation."""
    count, rows, columns = images.shape
    line = np.empty(columns + 1, f32)
    for number in range(count):
        for row in range(out.shape[1]):
            above, below = images[number, row // 2], images[number, min((row + 1) // 2, rows - 1)]
            result = out[number, row]
            for x in range(columns):
                line[x] = above[x] + below[x]
            line[columns] = line[columns - 1]
            for x in range(len(result)):
                result[x] = f32(0.25) * (line[x >> 1] + line[(x + 1) >> 1])


@kernel
def vote(first: Array, second: Array, flows: Array, weights: Array, time: float, out: Array) -> None:
    """The label with the most weight where the `flows` through each pixel meet two label slices."""
    rows, columns = out.shape
    labels, tally = np.empty(8 * len(flows), out.dtype), np.empty(8 * len(flows))
    for row in range(rows):
        for column in range(columns):
            count = 0
            for ballot in range(2 * len(flows)):
                path, is_second = ballot // 2, ballot % 2 == 1
                source, offset = (second, 1 - time) if is_second else (first, -time)
                y = min(max(row + offset * flows[path, 0, row, column], 0), rows - 1)
                x = min(max(column + offset * flows[path, 1, row, column], 0), columns - 1)
                for corner in range(4):
                    near_y, near_x = int(y) + corner // 2, int(x) + corner % 2
                    weight = (1 - abs(near_y - y)) * (1 - abs(near_x - x)) * (1 - abs(offset))
                    label, slot = source[min(near_y, rows - 1), min(near_x, columns - 1)], 0
                    while slot < count and labels[slot] != label:
                        slot += 1
                    if slot == count:
                        labels[slot], tally[slot] = label, 0
                        count += 1
                    tally[slot] += weight * weights[path, row, column]
            winner = 0
            for slot in range(1, count):
                winner = slot if tally[slot] > tally[winner] else winner
            out[row, column] = labels[winner]
