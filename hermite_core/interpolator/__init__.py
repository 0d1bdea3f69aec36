"""Hermite interpolation in floating point, for data that come with their derivatives."""

from hermite_core.interpolator.interpolator import HermiteInterpolator

__all__ = ["HermiteInterpolator"]
