"""Interpolating within one gap between slices, along the anatomy's paths."""

import numpy as np

from ..axes import Axis, Floats
from ..dtypes import Array
from . import loops
from .images import blur, pad, spline, warp, warp_all
from .paths import find_paths
from .settings import Settings
from .spots import find_spots

NEIGHBOURS = 3  # slices on each side of a gap that its paths depend on

_SIMILAR_GAPS = 4.0  # a gap that is this many times wider or narrower says nothing about this one
_LEAST_REACH, _MOST_REACH = 1.5, 40.0
_MATCH_WINDOW = 1.5
# The candidate paths are three around the steady flow, the detailed flow, and the straight line.
_VOTES, _STRAIGHT = (4 / 3, 4 / 3, 4 / 3, 1.0, 2.0), 4
_BEND_GAIN, _BEND_PER_CORRELATION = 1.1, 1.5
_BEND_SMOOTHING = 0.8  # fine detail does not carry over from the outer slices


def usable_slices(axis: Axis, cell: int) -> range:
    """The slices that tell about the gap after slice `cell`."""

    def is_similar(other: int) -> bool:
        if not 0 <= other < axis.length - 1 or other in axis.bridged:
            return False
        return bool(1 / _SIMILAR_GAPS < round(axis.gaps[other] / axis.gaps[cell], 6) < _SIMILAR_GAPS)

    first, last = cell, cell + 1
    while cell - first < NEIGHBOURS - 1 and is_similar(first - 1):
        first -= 1
    while last - cell < NEIGHBOURS and is_similar(last):
        last += 1
    return range(first, last + 1)


class Gap:
    """The paths across the gap after ``slices[before]``. `nodes` are in mean gaps."""

    def __init__(self, slices: Array, nodes: Floats, before: int, settings: Settings) -> None:
        width = nodes[before + 1] - nodes[before]
        times = (nodes - nodes[before]) / width
        scaled = settings.scaled(slices)
        near = slice(max(before - 1, 0), before + 3)
        reach = np.minimum(_LEAST_REACH + 0.8 * width * np.array(settings.reach), _MOST_REACH)
        paths = find_paths(np.nan_to_num(scaled[near]), times[near] - 0.5, reach)
        splines = spline(scaled)
        # A missing slice is replaced by the last one that there is.
        six = np.clip(np.arange(before - 2, before + 4), 0, len(slices) - 1)
        aligned = warp_all(splines, paths.steady, times - 0.5)[six]

        self._settings = settings
        self._slices, self._splines = scaled[before : before + 2].copy(), splines[before : before + 2].copy()
        self._steady = paths.steady
        # The rougher the scan is across slices, the less one path can be believed.
        self._flows = paths.candidates(doubt=float(np.clip(0.75 - settings.smoothness, 0.2, 1.1)))
        with np.errstate(all="ignore"):
            self._bends = pad(_bends(aligned[1:5], times[six[1:5]]))
            self._share = np.nan_to_num(settings.trust * (1 - find_spots(aligned, paths.steady)))

    def correct(self, plain: Array, time: float) -> None:
        """Move the plain spline's slice at `time` (0 to 1) towards the one found along the paths."""
        with np.errstate(all="ignore"):
            correction = (self._follow(float(time)) - self._settings.scaled(plain)) * self._share
            correction = np.multiply(correction, self._settings.change, dtype=plain.dtype)
        np.add(plain, correction, out=plain, where=np.isfinite(correction))

    def labels(self, first: Array, second: Array, time: float) -> Array:
        """The vote of two label slices along the same paths."""
        with np.errstate(all="ignore"):
            mismatch = np.stack([self._chord(number, time)[1] for number in range(len(_VOTES))])
            weights = np.array(_VOTES, np.float32)[:, None, None] / (mismatch + loops.PERFECT_MATCH)
            weights = np.nan_to_num(weights * (self._share / weights.sum(axis=0)))
        weights[_STRAIGHT] += 1 - weights.sum(axis=0)
        flows = np.nan_to_num(np.concatenate([self._flows, np.zeros_like(self._flows[:1])]))
        out = np.empty(first.shape, first.dtype)
        loops.vote(np.array(first, order="C"), np.array(second, order="C"), flows, weights, float(time), out)
        return out

    def _follow(self, time: float) -> Array:
        """A cubic Hermite piece along the path: the chord between the two slices, plus its bend."""
        total, weights = np.zeros((2, *self._share.shape), np.float32)
        for number, votes in enumerate(_VOTES):
            chord, mismatch = self._chord(number, time)
            loops.add_weighted(chord.ravel(), mismatch.ravel(), votes, total.ravel(), weights.ravel())
        total /= weights
        # The bend is smooth, so it is found once, in the middle of the gap, and moved here.
        bend = time * (1 - time) ** 2 * self._bends[0] + time**2 * (1 - time) * self._bends[1]
        total += warp(bend, self._steady, 0.5 - time)
        return total

    def _chord(self, number: int, time: float) -> tuple[Array, Array]:
        """The linear interpolation along a candidate path, and how badly its two ends match."""
        if number == _STRAIGHT:
            ends = self._slices.copy()
        else:
            ends = warp_all(self._splines, self._flows[number], np.array([-time, 1 - time]))
        loops.chord(ends[0].ravel(), ends[1].ravel(), time)
        return ends[0], blur(ends[1], _MATCH_WINDOW)


def _bends(four: Array, times: Floats) -> Array:
    """By how much the slope at each end of the gap, from three slices, bends away from the chord."""
    steps, spans = np.diff(four, axis=0), np.diff(times).tolist()
    bends = np.zeros_like(steps[:2])
    if spans[0] > 0:
        bends[0] = (steps[0] / spans[0] - steps[1]) / (1 + spans[0])
    if spans[2] > 0:
        bends[1] = (steps[1] - steps[2] / spans[2]) / (1 + spans[2])
    # Where the change across the gap carries on beside it, the outer slices can be believed more.
    before, across, after = steps
    shared, power = blur(np.stack([across * (before + after), across**2 + (before**2 + after**2) / 2]), 3.0)
    return blur(bends, _BEND_SMOOTHING) * (
        _BEND_GAIN + _BEND_PER_CORRELATION * shared / (power + loops.PERFECT_MATCH)
    )
