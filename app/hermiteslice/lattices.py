"""From two geometries to a call of the core. Volumes go in as (slices, rows, columns)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

import hermite_core as hc
from hermite_core.threads import progress_share

from .gaps import BRIDGED_RATIO
from .geometry import Geometry, Vector

# Headers hold about seven digits. A grid that comes this close, in voxels, to the source's own axes and
# voxels is taken to be on them, so that original values come back exactly.
SNAP = 5e-4


def grid_mapping(source: Geometry, target: Geometry) -> tuple[Vector, Vector]:
    """Matrix and offset from the target's grid coordinates to the source's."""
    matrix = source.inverse[:3, :3] @ target.axes
    offset = source.patient_to_grid(target.origin)
    lengths = np.maximum(target.grid_limits(edges=False)[1], 1)
    with np.errstate(divide="ignore"):
        simple = np.where(np.abs(matrix) > 0.75, np.round(matrix), 1 / np.round(1 / matrix))
    matrix = np.where(
        np.abs(matrix - simple) <= np.minimum(SNAP / lengths, 1e-6 * np.abs(matrix)), simple, matrix
    )
    negligible = (np.abs(matrix) * lengths <= SNAP) & (np.abs(matrix) <= SNAP * np.abs(matrix).max(axis=0))
    return np.where(negligible, 0.0, matrix), np.where(
        np.abs(offset - np.round(offset)) <= SNAP, np.round(offset), offset
    )


def is_same_grid(source: Geometry, target: Geometry) -> bool:
    if source.shape != target.shape or not (source.is_even and target.is_even):
        return False
    matrix, offset = grid_mapping(source, target)
    return np.array_equal(matrix, np.eye(3)) and not offset.any()


def core_options(source: Geometry) -> dict[str, Any]:
    """Scans are noisy, so stencils that stay quiet serve them better than exact ones."""
    return {"nodes": [source.uneven_nodes, None, None], "gap_ratio": BRIDGED_RATIO, "calm_borders": True}


def snapped_to_slice(position: Vector, source: Geometry) -> Vector:
    """(slice, row, column), moved onto one of the source's slices if it is that near."""
    closest = source.slice_nodes[np.abs(source.slice_nodes - position[0]).argmin()]
    return np.array([closest, *position[1:]]) if abs(closest - position[0]) <= SNAP else position


def sample_onto(
    volume: NDArray[Any], source: Geometry, target: Geometry, *, antialias: bool, **options: Any
) -> NDArray[Any]:
    matrix, offset = grid_mapping(source, target)
    matrix, offset, shape = matrix[::-1, ::-1], offset[::-1], target.shape[::-1]
    options |= core_options(source)
    if target.is_even:
        return hc.sample_affine(volume, matrix, offset, shape, antialias=antialias, **options)
    result = np.empty(shape, options["dtype"])
    for number, node in enumerate(target.slice_nodes):  # uneven slices are cut one by one
        corner = snapped_to_slice(offset + matrix[:, 0] * node, source)
        with progress_share(number, shape[0]):
            result[number] = hc.sample_affine(
                volume, matrix[:, 1:], corner, shape[1:], antialias=antialias, **options
            )
    return result
