"""Finding small round things that only one or two slices show.

Such a spot may be a lesion. It has no path of its own, and the paths of its surroundings would drag and
blur it, so the plain spline is used there.
"""

import numpy as np

from ..dtypes import Array
from .images import blur, enlarge, halve, ramp

_LEVELS = 4  # spots of up to about 30 pixels across
_SPOT_SIGMA = 1.2
_ROUNDNESS = 2.5  # how much unequal curvatures count against a spot: edges and vessels are not spots
_STANDS_OUT = (3.0, 4.5)  # times the mismatch around it: from ignored to wholly protected
_QUIET = 1e-4  # squared mismatch that counts as none
_MARGIN_SIGMA, _MARGIN_GAIN = 2.0, 6.0


def find_spots(along_paths: Array) -> Array:
    """From 0 to 1 where there is a spot in either of the middle two of six slices aligned along paths."""
    shape = along_paths.shape[1:]
    passing = np.stack([along_paths[at] - _median_of_five(*along_paths[at - 2 : at + 3]) for at in (2, 3)])
    mismatch = np.diff(along_paths[1:5], axis=0)
    found = np.zeros(shape, np.float32)
    for level in range(_LEVELS):
        if level:
            passing, mismatch = halve(passing), halve(mismatch)
        centres = ramp(_peak_height(passing).max(axis=0) / _surrounding_level(mismatch), *_STANDS_OUT)
        if centres.any():
            found = np.maximum(
                found, enlarge(np.minimum(blur(centres, _MARGIN_SIGMA) * _MARGIN_GAIN, 1), shape)
            )
    return found


def _median_of_five(a: Array, b: Array, c: Array, d: Array, e: Array) -> Array:
    one = np.maximum(np.minimum(a, b), np.minimum(c, d))
    other = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.clip(e, np.minimum(one, other), np.maximum(one, other))


def _peak_height(images: Array) -> Array:
    """Positive at round peaks and pits, from the eigenvalues of the Hessian."""
    padded = np.pad(blur(images, _SPOT_SIGMA), ((0, 0), (1, 1), (1, 1)), mode="edge")
    centre = padded[:, 1:-1, 1:-1]
    vertical, horizontal = (
        padded[:, 2:, 1:-1] + padded[:, :-2, 1:-1],
        padded[:, 1:-1, 2:] + padded[:, 1:-1, :-2],
    )
    twist = (padded[:, 2:, 2:] + padded[:, :-2, :-2] - padded[:, 2:, :-2] - padded[:, :-2, 2:]) / 2
    curvature = (4 * centre - vertical - horizontal) * np.sign(centre)
    unevenness = np.sqrt((vertical - horizontal) ** 2 + twist**2)
    return (curvature - _ROUNDNESS * unevenness) * (2 * _SPOT_SIGMA**2)


def _surrounding_level(mismatch: Array) -> Array:
    """A geometric mean, which the spot itself hardly raises."""
    energy = blur((blur(mismatch, 0.8) ** 2).mean(axis=0), 1.5) + _QUIET
    return enlarge(np.exp(blur(halve(np.log(energy)), 2.5) / 2), mismatch.shape[1:])
