"""Running every method on a trial, and scoring its predictions."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from hermite_core.threads import progress_share, report_progress

from .contenders import Contender, contenders
from .trial import Array, Trial

# Wang, Bovik, Sheikh and Simoncelli (2004): an 11 x 11 Gaussian window, and constants relative to the range.
_SSIM_SIGMA, _SSIM_RADIUS, _SSIM_CONSTANTS = 1.5, 5, (0.01**2, 0.03**2)
_WARM_UP_PIXELS = 48


@dataclass(frozen=True, eq=False)
class Score:
    method: str
    psnr: float  # in dB, with the range of the true values as the peak
    ssim: float
    largest_error: float
    seconds: float
    example: Array  # the prediction of `example_slice`


def rank(trial: Trial) -> list[Score]:
    """The highest PSNR first."""
    found, scores = contenders(trial), []
    for number, (name, contender) in enumerate(found.items()):
        with progress_share(number, len(found)):
            scores.append(_score(name, contender, trial))
    return sorted(scores, key=lambda score: -score.psnr)


def example_slice(trial: Trial) -> int:
    """A predicted slice in the middle of the scan, as far from the kept ones as any."""
    start = (len(trial.nodes) - 1) // 2 * trial.keep
    return start if trial.averaged else start + trial.keep // 2


def _score(name: str, contender: Contender, trial: Trial) -> Score:
    with report_progress(None):
        contender(_small_copy(trial))  # so that loading and compiling are not timed
    start = time.perf_counter()
    result = contender(trial)
    seconds = time.perf_counter() - start
    squares, largest, similarities, peak = 0.0, 0.0, [], trial.value_range
    for number in trial.scored[trial.known[trial.scored].any(axis=(1, 2))]:
        predicted, truth, known = result[number].astype(float), trial.truth[number], trial.known[number]
        errors = np.abs(predicted - truth)[known]
        squares, largest = squares + float(np.square(errors).sum()), max(largest, float(errors.max()))
        similarities.append(structural_similarity(predicted, truth, peak, known))
    psnr = 10 * math.log10(peak**2 * trial.known[trial.scored].sum() / squares) if squares else math.inf
    return Score(
        name, psnr, float(np.mean(similarities)), largest, seconds, result[example_slice(trial)].copy()
    )


def _small_copy(trial: Trial) -> Trial:
    """With made-up values that move, since `guided` would skip its loops on a flat corner."""
    rows, columns = np.indices((_WARM_UP_PIXELS,) * 2)
    truth = np.array(
        [np.hypot(rows - 24, columns - 2 * z % 48) < 9 for z in range(len(trial.truth))], np.float32
    )
    return replace(trial, truth=truth, thick=np.ascontiguousarray(truth[:: trial.keep]))


def structural_similarity(predicted: Array, truth: Array, peak: float, known: Array) -> float:
    """The mean SSIM of two images over the `known` pixels, without the rim where the window overhangs."""
    from scipy.ndimage import gaussian_filter

    one, other = predicted.astype(float) / peak, truth.astype(float) / peak
    mean, other_mean, squares, product = (
        gaussian_filter(image, _SSIM_SIGMA, radius=_SSIM_RADIUS)
        for image in (one, other, one**2 + other**2, one * other)
    )
    brightness, contrast = _SSIM_CONSTANTS
    joint, separate = mean * other_mean, mean**2 + other_mean**2
    local = (2 * joint + brightness) * (2 * (product - joint) + contrast)
    local /= (separate + brightness) * (squares - separate + contrast)
    inner = (slice(_SSIM_RADIUS, -_SSIM_RADIUS),) * 2
    return float(local[inner][known[inner]].mean() if known[inner].any() else local[known].mean())
