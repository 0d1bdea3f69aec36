"""Filtering and warping stacks of float32 images."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from ..dtypes import Array
from . import loops

_SPLINE_POLE = math.sqrt(3) - 2
_SPLINE_RADIUS = 7  # the pole's next power is below 3e-5


def blur(images: Array, sigma: float) -> Array:
    """Gaussian smoothing over the last two axes."""
    return _filtered(images, _gaussian(sigma))


def halve(images: Array) -> Array:
    return np.ascontiguousarray(_filtered(images, _gaussian(1.0), row_step=2)[..., ::2])


def enlarge(images: Array, shape: tuple[int, ...]) -> Array:
    """Undo `halve` as often as it takes to reach (rows, columns)."""
    if images.shape[-2:] == shape:
        return images
    coarse = enlarge(images, tuple((length + 1) // 2 for length in shape))
    out = np.empty((*images.shape[:-2], *shape), np.float32)
    loops.enlarge(coarse.reshape(-1, *coarse.shape[-2:]), out.reshape(-1, *shape))
    return out


def ramp(values: Any, start: float, stop: float) -> Any:
    """0 up to `start`, 1 from `stop` on, and linear between."""
    return np.clip((values - start) / (stop - start), 0, 1)


def without_nan(images: Array) -> Array:
    return np.nan_to_num(images) if np.isnan(images.max()) else images


def pad(images: Array) -> Array:
    """A stack as `warp` reads it. Warping these, rather than `spline` of them, smooths a little."""
    count, rows, columns = images.shape
    edge = loops.MARGIN
    padded = np.empty(
        (count, rows + 2 * edge, columns + 2 * edge), np.float32
    )  # np.pad is several times slower
    padded[:, edge:-edge, edge:-edge] = images
    padded[:, edge:-edge, :edge], padded[:, edge:-edge, -edge:] = images[..., :1], images[..., -1:]
    padded[:, :edge], padded[:, -edge:] = padded[:, edge, None], padded[:, -edge - 1, None]
    return padded


def spline(images: Array) -> Array:
    """The padded coefficients of the cubic B-splines through a stack of images."""
    return _filtered(pad(images), _normalised(_SPLINE_POLE ** np.arange(_SPLINE_RADIUS + 1)))


def warp(padded: Array, flow: Array, time: float, out: Array | None = None) -> Array:
    """One image, read `time` gaps along the flow from every pixel."""
    out = np.empty(flow.shape[1:], np.float32) if out is None else out
    loops.warp(padded.reshape(-1), flow, float(time), out)
    return out


def warp_all(padded: Array | Sequence[Array], flow: Array, times: Array) -> Array:
    out = np.empty((len(padded), *flow.shape[1:]), np.float32)
    for image, time, result in zip(padded, times, out, strict=True):
        warp(image, flow, time, result)
    return out


def _filtered(images: Array, taps: Array, row_step: int = 1) -> Array:
    *others, rows, columns = images.shape
    out = np.empty((*others, math.ceil(rows / row_step), columns), np.float32)
    loops.smooth(np.ascontiguousarray(images).reshape(-1), rows, columns, taps, row_step, out.reshape(-1))
    return out


@cache
def _gaussian(sigma: float) -> Array:
    return _normalised(np.exp(-0.5 * (np.arange(math.ceil(2.5 * sigma) + 1) / sigma) ** 2))


def _normalised(half: Array) -> Array:
    taps = np.concatenate([half[:0:-1], half])
    return (taps / taps.sum()).astype(np.float32)
