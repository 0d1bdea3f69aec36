"""Interpolating within one gap between slices, along the anatomy's paths."""

import numpy as np

from ..axes import Axis, Floats
from ..dtypes import Array
from . import loops
from .images import blur, spline, warp_all, without_nan
from .paths import find_paths
from .settings import Settings
from .spots import find_spots

NEIGHBOURS = 3  # slices on each side of a gap that its paths depend on

_SIMILAR_GAPS = 4.0  # a gap that is this many times wider or narrower says nothing about this one
_LEAST_REACH, _MOST_REACH = 1.5, 40.0
_MATCH_WINDOW, _PERFECT_MATCH = 1.5, 1e-7
# The candidate paths are three around the steady flow, the detailed flow, and the straight line.
_VOTES = (4 / 3, 4 / 3, 4 / 3, 1.0, 2.0)
_BEND_GAIN, _BEND_PER_CORRELATION = 1.2, 1.6
_BEND_SMOOTHING = 1.0  # fine detail does not carry over from the outer slices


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
    """The paths across the gap after ``slices[before]``. `nodes` are in mean gaps.

    Along the steady path the result is a cubic Hermite piece: the chord between the two slices, plus a
    bend for each end's slope. The bends also hold what the other candidate paths say about the middle of
    the gap, so that these are followed only once, however many slices are wanted.
    """

    def __init__(self, slices: Array, nodes: Floats, before: int, settings: Settings) -> None:
        width = nodes[before + 1] - nodes[before]
        times = (nodes - nodes[before]) / width
        scaled = settings.scaled(slices)
        near = slice(max(before - 1, 0), before + 3)
        reach = np.minimum(_LEAST_REACH + 0.8 * width * np.array(settings.reach), _MOST_REACH)
        paths = find_paths(without_nan(scaled[near]), times[near] - 0.5, reach)
        splines = spline(scaled)
        # A missing slice is replaced by the last one that there is.
        six = np.clip(np.arange(before - 2, before + 4), 0, len(slices) - 1)
        aligned = warp_all([splines[number] for number in six], paths.steady, times[six] - 0.5)

        self._settings, self._steady = settings, paths.steady
        self._slices, self._splines = scaled[before : before + 2], splines[before : before + 2]
        # The rougher the scan is across slices, the less one path can be believed.
        self._flows = paths.candidates(doubt=float(np.clip(0.75 - settings.smoothness, 0.2, 1.1)))
        with np.errstate(all="ignore"):
            self._share = settings.trust * (1 - find_spots(aligned, paths.steady))
            self._weights, agreed = self._weigh_candidates()
            bends = _bends(aligned[1:5], times[six[1:5]])
            bends += 2 * (agreed - aligned[2] - aligned[3])  # a quarter of it shows in the middle
            self._bends = spline(bends)

    def correct(self, plain: Array, time: float) -> None:
        """Move the plain spline's slice at `time` (0 to 1) towards the one found along the paths."""
        time = float(time)
        bend = time * (1 - time) ** 2 * self._bends[0] + time**2 * (1 - time) * self._bends[1]
        followed = warp_all([*self._splines, bend], self._steady, np.array([-time, 1 - time, 0.5 - time]))
        loops.correct(
            plain.reshape(-1), followed.reshape(3, -1), self._slices.reshape(2, -1), time,
            self._weights[-1].ravel(), self._share.ravel(), self._settings.level, self._settings.change,
        )  # fmt: skip

    def labels(self, first: Array, second: Array, time: float) -> Array:
        """The vote of two label slices along the same paths."""
        weights = np.nan_to_num(self._weights * self._share)
        weights[-1] += 1 - weights.sum(axis=0)
        flows = np.nan_to_num(np.concatenate([self._flows, np.zeros_like(self._flows[:1])]))
        out = np.empty(first.shape, first.dtype)
        loops.vote(np.array(first, order="C"), np.array(second, order="C"), flows, weights, float(time), out)
        return out

    def _weigh_candidates(self) -> tuple[Array, Array]:
        """Each path's share, by how well its ends match, and the mean sum of the slanted ones' ends."""
        weights = np.empty((len(_VOTES), *self._steady.shape[1:]), np.float32)
        sums = np.zeros_like(weights[0])
        for flow, votes, weight in zip((*self._flows, None), _VOTES, weights, strict=True):
            ends = self._slices if flow is None else warp_all(self._splines, flow, np.array([-0.5, 0.5]))
            mismatch = blur(np.square(ends[1] - ends[0]), _MATCH_WINDOW)
            np.divide(votes, mismatch + _PERFECT_MATCH, out=weight)
            if flow is not None:
                sums += weight * (ends[0] + ends[1])
        following = weights[:-1].sum(axis=0)
        sums /= following
        weights /= following + weights[-1]
        return weights, sums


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
        _BEND_GAIN + _BEND_PER_CORRELATION * shared / (power + _PERFECT_MATCH)
    )
