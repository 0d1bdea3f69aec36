"""Fitting the settings of `guided` to a scan, from a bounded number of its slices."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..axes import Axis, Floats, Indices, make_axes
from ..dtypes import Array
from ..sampling import resample
from ..threads import report_progress, run_tasks
from .gap import Gap
from .images import ramp
from .settings import Settings
from .stack import Slices

_SURVEY_VALUES = 1 << 23
_SURVEY_SLICES = (16, 256)
_SURVEY_LINES = 16  # rows, and columns, of each surveyed slice
_LAGS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32])
_TRIALS = 4
# Slices this smooth are sampled finely enough for the plain spline, which is of higher order.
_WELL_SAMPLED = (0.3, 0.75)
# Correlation below which slices have nothing in common, so that any path found would be chance.
_RELATED = (0.1, 0.25)
# The best share of the correction on held-out slices. Below 0.5 all of it would do harm.
_HELPFUL = (0.1, 0.5)


def calibrate(volume: Slices, nodes: ArrayLike | None = None) -> Settings:
    """Measure how a scan changes from slice to slice, and try following on slices held out of it.

    At most 256 places are read, a few slices at a time. The result is deterministic.
    """
    axis = make_axes(volume.shape[:1], [nodes])[0]
    if axis.length < 2 or 0 in volume.shape:
        return Settings()
    count = int(np.clip(_SURVEY_VALUES // (volume.shape[1] * volume.shape[2]), *_SURVEY_SLICES))
    starts = np.unique(np.linspace(0, max(axis.length - 3, 0), count).round().astype(np.intp))
    with np.errstate(all="ignore"), report_progress(None):
        survey = np.array([_survey(volume, axis, int(start)) for start in starts])
        level, across, width, turning, sloping, variance, *within = np.nan_to_num(survey).mean(axis=0)
        if not 0 < across < np.inf:
            return Settings()
        rows, columns = (_matching_lag(across, lags) / width for lags in np.reshape(within, (2, -1)))
        smoothness = float(turning / sloping) if sloping > 0 else 0.0
        # Rounded to float32, so that subtracting it is the same in either precision.
        level = np.float32(level) if np.asarray(volume[0:1]).itemsize <= 4 else level
        settings = Settings(float(level), float(np.sqrt(across)), (rows, columns), smoothness, trust=1.0)
        trust = 1 - ramp(smoothness, *_WELL_SAMPLED)
        if trust > 0:
            helpful, related = _try_held_out(volume, axis, _busiest(starts, survey[:, 1]) + 1, settings)
            trust *= ramp(helpful, *_HELPFUL) * ramp(max(related, 1 - across / (2 * variance)), *_RELATED)
    return replace(settings, trust=float(np.nan_to_num(trust)))


def _survey(volume: Slices, axis: Axis, start: int) -> list[float]:
    """Mean values and mean squared differences around three successive slices."""
    slices = np.asarray(volume[start : start + 3], dtype=float)
    gaps = axis.gaps[start : start + 2]
    steps = np.diff(slices, axis=0)
    energies = np.array([_mean(step * step) for step in steps])
    turning = sloping = 0.0
    if len(steps) == 2:
        turning, sloping = (
            _mean(steps[0] * steps[1]),
            (energies[0] * gaps[1] / gaps[0] + energies[1] * gaps[0] / gaps[1]) / 2,
        )
    within = []
    for image in (slices[1].T, slices[1]):
        stride = -(-len(image) // _SURVEY_LINES)
        lines = np.ascontiguousarray(image[start % stride :: stride])
        within += [_mean((lines[:, lag:] - lines[:, :-lag]) ** 2) for lag in _LAGS]
    level = _mean(slices[1])
    return [level, energies.mean(), gaps.mean(), turning, sloping, _mean((slices[1] - level) ** 2), *within]


def _mean(values: Array) -> float:
    """Of the finite values; 0 if there are none."""
    total = values.sum()
    if np.isfinite(total):
        return float(total) / max(values.size, 1)
    finite = np.isfinite(values)
    return float(values.sum(where=finite)) / max(int(finite.sum()), 1)


def _matching_lag(across: float, within: Floats) -> float:
    """The distance in pixels over which a slice differs from itself as much as from the next slice."""
    return float(np.interp(across, np.maximum.accumulate([0, *within]), [0, *_LAGS]))


def _busiest(starts: Indices, changes: Floats) -> Indices:
    """A few places, drawn in proportion to how much changes there, since that is where errors arise."""
    running = np.cumsum(changes)
    return starts[np.unique(np.searchsorted(running, running[-1] * (np.arange(_TRIALS) + 0.49) / _TRIALS))]


def _try_held_out(volume: Slices, axis: Axis, held_out: Indices, settings: Settings) -> tuple[float, float]:
    """The least-squares share of the correction, and the correlation of prediction and truth."""
    if axis.length < 3:
        return 1.0, 0.0
    sums = np.zeros((len(held_out), 5))
    # Fetched here, because a file-backed volume may not be safe to read from several threads.
    firsts = [max(int(index) - 5, (int(index) + 1) % 2) for index in held_out]
    blocks = [
        np.asarray(volume[first : int(index) + 6]) for first, index in zip(firsts, held_out, strict=True)
    ]

    def trial(number: int) -> None:
        block, at = blocks[number], int(held_out[number]) - firsts[number]
        nodes = axis.nodes[firsts[number] :][: len(block)]
        plain = resample(block[::2], [nodes[at : at + 1], None, None], nodes=[nodes[::2], None, None])[0]
        guided, time = plain.copy(), (nodes[at] - nodes[at - 1]) / (nodes[at + 1] - nodes[at - 1])
        Gap(block[::2], nodes[::2], at // 2, settings).correct(guided, time)
        truth, plain, guided = (settings.scaled(image).astype(float) for image in (block[at], plain, guided))
        correction, error = guided - plain, truth - plain
        truth, guided = truth - _mean(truth), guided - _mean(guided)
        pairs = (
            (correction, error),
            (correction, correction),
            (guided, truth),
            (guided, guided),
            (truth, truth),
        )
        sums[number] = [_mean(left * right) for left, right in pairs]

    run_tasks(trial, range(len(held_out)))
    useful, size, shared, predicted, true = sums.sum(axis=0)
    return useful / size if size > 0 else 1.0, shared / np.sqrt(
        predicted * true
    ) if predicted * true > 0 else 0.0
