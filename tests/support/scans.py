"""Small scans with known values at every point."""

from itertools import permutations, product

import numpy as np
from scipy.spatial.transform import Rotation

import hermiteslice as hs

SLOPES = np.array([1.5, -2.0, 3.0])
OBLIQUE = Rotation.from_rotvec([0.3, -0.4, 0.5]).as_matrix()
AXIS_ORDERS = [
    np.eye(3)[:, order] * signs for order in permutations(range(3)) for signs in product([1, -1], repeat=3)
]


def ramp(points):
    return points @ SLOPES + 500


def blob(center, width):
    return lambda points: 1000 * np.exp(-((points - center) ** 2).sum(axis=-1) / (2 * width**2))


def grid(shape=(20, 18, 12), spacing=(1, 1.25, 3), directions=None, tilt=0, gaps=None):
    """A geometry around the origin. `tilt` is in degrees, `gaps` in slice steps."""
    axes = np.diag(np.array(spacing, float))
    axes[:, 1] = spacing[1] * np.array([0, np.cos(np.radians(tilt)), np.sin(np.radians(tilt))])
    axes = axes if directions is None else directions @ axes
    nodes = np.arange(shape[2]) if gaps is None else np.cumsum([0, *gaps])
    return hs.Geometry.from_axes(shape, axes, -axes @ [shape[0] - 1, shape[1] - 1, nodes[-1]] / 2, nodes)


def positions(geometry):
    """(columns, rows, slices, 3), straight from the definition of a geometry."""
    indices = np.meshgrid(
        np.arange(geometry.shape[0]), np.arange(geometry.shape[1]), geometry.slice_nodes, indexing="ij"
    )
    return np.stack(indices, axis=-1) @ geometry.affine[:3, :3].T + geometry.affine[:3, 3]


def scan_of(function, geometry=None, dtype=np.float64, **metadata):
    geometry = geometry or grid()
    values = function(positions(geometry))
    values = np.rint(values) if np.dtype(dtype).kind in "iu" else values
    return hs.Scan(np.asfortranarray(values, dtype), geometry, hs.Metadata(**metadata))


def within_centers(scan, points):
    """Which points lie between the scan's outer voxel centres."""
    nodes = np.linalg.solve(scan.geometry.axes, (points - scan.geometry.origin)[..., None])[..., 0]
    last = [scan.shape[0] - 1, scan.shape[1] - 1, scan.geometry.slice_nodes[-1]]
    return ((nodes >= -1e-9) & (nodes <= np.add(last, 1e-9))).all(axis=-1)


def centroid(scan):
    weights = np.nan_to_num(scan.values.astype(float))
    return np.tensordot(weights, positions(scan.geometry), 3) / weights.sum()
