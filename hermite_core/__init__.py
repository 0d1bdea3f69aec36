"""Hermite interpolation of arrays. Coordinates are in array-axis order.

The names in ``__all__``, here and in `hermite_core.algebra`, are the public interface.
"""

from .derivatives import estimate_derivatives
from .interpolator import HermiteInterpolator
from .methods import Spline
from .sampling import gradient, resample, sample, sample_affine
from .threads import use_threads

__all__ = [
    "HermiteInterpolator",
    "Spline",
    "estimate_derivatives",
    "gradient",
    "resample",
    "sample",
    "sample_affine",
    "use_threads",
]
