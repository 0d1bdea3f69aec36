"""The CT phantom of data_samples, as a formula: its true value is known at every point."""

import numpy as np
from scipy.special import erf

AIR = -1000.0
BLUR = 2.0  # mm: standard deviation of the edges, as a scanner's resolution would make them
# (LPS centre, semi-axes, Hounsfield units), each painted over those before
PARTS = {
    "body": ((0, 0, 0), (110, 85, 90), 40),
    "right lung": ((-50, -5, 15), (34, 45, 50), -800),
    "left lung": ((55, -5, 25), (26, 38, 36), -800),
    "spine": ((0, 55, 0), (15, 15, 60), 700),
    "nodule": ((-50, -10, 20), (7, 7, 7), 60),
    "left marker": ((60, -20, -35), (12, 12, 12), 1000),
    "front marker": ((0, -55, -20), (9, 9, 9), 300),
}


def phantom_values(points):
    """Hounsfield units at (..., 3) LPS positions."""
    values = np.full(points.shape[:-1], AIR)
    for center, semi_axes, value in PARTS.values():
        radius = np.linalg.norm((points - center) / semi_axes, axis=-1)
        inside = (1 + erf((1 - radius) * min(semi_axes) / (BLUR * np.sqrt(2)))) / 2
        values += inside * (value - values)
    return values
