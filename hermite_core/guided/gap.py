"""Interpolating within one gap between slices, along the anatomy's paths."""

from collections.abc import Iterator

import numpy as np

from ..axes import Axis, Floats
from ..dtypes import Array
from . import loops
from .images import blur, spline, warp, warp_all
from .paths import find_paths
from .settings import Settings
from .spots import find_spots

NEIGHBOURS = 3  # slices on each side of a gap that its paths depend on

_SIMILAR_GAPS = 4.0  # a gap that is this many times wider or narrower says nothing about this one
_LEAST_REACH, _MOST_REACH = 1.5, 40.0
_MATCH_WINDOW = 1.5
_PERFECT_MATCH = 1e-7
_STRAIGHT_VOTES = 2.0  # the straight path counts as this many candidates
_BEND_SMOOTHING = 1.0  # fine detail does not carry over from the outer slices
_OVERSHOOT_KEPT = 0.5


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
        self._ends, self._splines, self._times = (
            scaled[before : before + 2],
            splines[six[1:5]],
            times[six[1:5]],
        )
        self._steady = paths.steady
        # The rougher the scan is across slices, the less one path can be believed.
        self._flows = paths.candidates(doubt=float(np.clip(0.75 - settings.smoothness, 0.2, 1.1)))
        with np.errstate(all="ignore"):
            self._bend_gain = 1.1 + 1.5 * _slope_correlation(aligned[1:5])
            self._share = np.nan_to_num(settings.trust * (1 - find_spots(aligned)))

    def correct(self, plain: Array, time: float) -> None:
        """Move the plain spline's slice at `time` (0 to 1) towards the one found along the paths."""
        with np.errstate(all="ignore"):
            correction = (self._follow(float(time)) - self._settings.scaled(plain)) * self._share
            correction = np.multiply(correction, self._settings.change, dtype=plain.dtype)
        np.add(plain, correction, out=plain, where=np.isfinite(correction))

    def labels(self, first: Array, second: Array, time: float) -> Array:
        """The vote of two label slices along the same paths."""
        with np.errstate(all="ignore"):
            weights = np.stack([weight for _, weight in self._candidates(float(time))])
            weights = np.nan_to_num(weights * (self._share / weights.sum(axis=0)))
        weights[-1] += 1 - weights.sum(axis=0)
        flows = np.nan_to_num(np.concatenate([self._flows, np.zeros_like(self._flows[:1])]))
        out = np.empty(first.shape, first.dtype)
        loops.vote(np.array(first, order="C"), np.array(second, order="C"), flows, weights, float(time), out)
        return out

    def _follow(self, time: float) -> Array:
        """A cubic Hermite piece along the path: the chord between the two slices, plus its bend."""
        total, weights = np.zeros((2, *self._share.shape), np.float32)
        for chord, weight in self._candidates(time):
            chord *= weight
            total += chord
            weights += weight
        total /= weights
        along = warp_all(self._splines, self._steady, self._times - time)
        bend = np.einsum("s,syx->yx", _bend_weights(self._times, time), along)
        total += self._bend_gain * blur(bend, _BEND_SMOOTHING)
        between = np.clip(total, np.minimum(along[1], along[2]), np.maximum(along[1], along[2]))
        return between + _OVERSHOOT_KEPT * (total - between)

    def _candidates(self, time: float) -> Iterator[tuple[Array, Array]]:
        """Each path's chord, and a weight for how well its two ends match. The straight path is last."""
        for flow in self._flows:
            yield _chord(
                warp(self._splines[1], flow, -time), warp(self._splines[2], flow, 1 - time), time, 1.0
            )
        yield _chord(self._ends[0], self._ends[1], time, _STRAIGHT_VOTES)


def _chord(first: Array, second: Array, time: float, votes: float) -> tuple[Array, Array]:
    step = second - first
    weight = blur(step * step, _MATCH_WINDOW)
    weight += _PERFECT_MATCH
    step *= time
    step += first
    return step, np.divide(votes, weight, out=weight)


def _bend_weights(times: Floats, time: float) -> Array:
    """Weights of four slices for the cubic Hermite piece minus its chord, with three-point slopes."""
    chord = np.array([0.0, -1, 1, 0])
    weights = np.zeros(4)
    if (span := times[1] - times[0]) > 0:
        weights -= (1 - time) * (chord - np.array([-1, 1, 0, 0]) / span) / (1 + span)
    if (span := times[3] - times[2]) > 0:
        weights -= time * (np.array([0, 0, -1, 1]) / span - chord) / (1 + span)
    return (time * (1 - time) * weights).astype(np.float32)


def _slope_correlation(four: Array) -> Array:
    """Locally, how far the change across the gap carries on in the gaps beside it."""
    before, across, after = np.diff(four, axis=0)
    products = blur(np.stack([across * (before + after), across**2 + (before**2 + after**2) / 2]), 3.0)
    return products[0] / (products[1] + _PERFECT_MATCH)
