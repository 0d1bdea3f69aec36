"""Planes, stacks and thick slabs cut from a scan."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from hermite_core.threads import progress_share, report_progress, spans

from .errors import OptionError
from .geometry import Geometry, Vector
from .interpolation import Interpolation
from .metadata import DerivationKind
from .planes import Plane, StackRequest
from .resampling import Resampler, check_output_size
from .scan import Scan
from .values import is_padding

_CHUNK_VALUES = 1 << 22


def reslice_scan(scan: Scan, plane: Plane, stack: StackRequest, how: Interpolation) -> Scan:
    return reslice_onto(scan, stack.grid_for(scan.geometry, plane), stack, how)


def reslice_onto(scan: Scan, target: Geometry, stack: StackRequest, how: Interpolation) -> Scan:
    check_output_size(scan.shape, scan.stored.dtype, target, how)
    # Planes are thin however far apart they are: averaging is what a slab is for.
    resampler = Resampler(scan, replace(how, antialias=False), None if stack.slab else target)
    if stack.slab is None or stack.thickness is None:
        return resampler.as_scan(resampler.onto(target), target, "multiplanar")
    stored = project_slabs(resampler, target, stack.slab, stack.thickness)
    return resampler.as_scan(stored, target, cast(DerivationKind, stack.slab), stack.thickness)


def project_slabs(
    resampler: Resampler, target: Geometry, slab: str, thickness: float, fill: float | None = None
) -> NDArray[Any]:
    """Unrounded stored values: the mean, max or min over `thickness` around each plane of `target`."""
    scan = resampler.scan
    if slab == "mean" and resampler.how.treats_as_labels(scan.metadata):
        raise OptionError("a mean slab would blend labels; use max or min")
    if slab != "mean" and scan.stored.dtype.kind == "c":
        raise OptionError("complex values have no max or min; use a mean slab")
    if scan.slope < 0:
        slab = {"max": "min", "min": "max"}.get(slab, slab)
    fill = resampler.stored_fill if fill is None else fill
    result = np.empty((*target.shape, *scan.shape[3:]), resampler.float_dtype, order="F")
    for number in range(target.shape[2]):
        with progress_share(number, target.shape[2]), report_progress(None):
            result[:, :, number] = _project(resampler, target.slab(number, number + 1), slab, thickness, fill)
    return result


def _project(resampler: Resampler, plane: Geometry, slab: str, thickness: float, fill: float) -> NDArray[Any]:
    scan = resampler.scan
    # What lies outside the scan takes no part. It is marked by a value that can never win.
    absent = np.inf if slab == "min" else -np.inf
    shape = (*plane.shape[:2], *scan.shape[3:])
    result = np.full(shape, 0 if slab == "mean" else absent, resampler.float_dtype, order="F")
    counts = np.zeros(shape, np.float32, order="F")
    for layers in _layers(resampler.source.geometry, plane, slab, thickness):
        values = resampler.onto(layers, floats=True, fill=absent)
        if scan.metadata.padding is not None:
            values[is_padding(values, scan.metadata.padding)] = absent
        if slab == "mean":
            present = values != absent
            result += values.sum(axis=2, where=present)
            counts += present.sum(axis=2, dtype=np.float32)
        else:
            extreme = np.maximum if slab == "max" else np.minimum
            extreme(result, extreme.reduce(values, axis=2), out=result)
    if slab == "mean":
        return np.divide(result, counts, out=np.full_like(result, fill), where=counts > 0)
    result[result == absent] = fill
    return result


def _layers(source: Geometry, plane: Geometry, slab: str, thickness: float) -> Iterator[Geometry]:
    """Thin planes that sample one slab, a few at a time."""
    depths = (source.corners() - plane.origin) @ plane.normal
    near, far = max(-thickness / 2, depths.min()), min(thickness / 2, depths.max())
    if near > far:
        return
    for first, step, count in _depth_runs(source, plane, slab, near, far):
        for start, stop in spans(count, _CHUNK_VALUES // (plane.shape[0] * plane.shape[1])):
            axes = np.column_stack([plane.axes[:, :2], plane.normal * step])
            origin = plane.origin + plane.normal * (first + start * step)
            yield Geometry.from_axes((*plane.shape[:2], stop - start), axes, origin)


def _depth_runs(
    source: Geometry, plane: Geometry, slab: str, near: float, far: float
) -> list[tuple[float, float, int]]:
    """(first depth, step, count) of evenly spaced layers."""
    rates: Vector = source.inverse[:3, :3] @ plane.normal  # voxels crossed per millimetre, along each axis
    voxel = 1 / np.linalg.norm(rates * [1, 1, 1 / np.diff(source.slice_nodes).min(initial=1)]).item()
    if far - near < 1e-6 * voxel:
        return [(near, voxel, 1)]
    if slab == "mean":
        count = max(math.ceil((far - near) / voxel - 1e-6), 2)
        return [(near + (far - near) / count / 2, (far - near) / count, count)]
    axis = int(np.abs(rates).argmax())
    in_plane_change = source.inverse[axis, :3] @ plane.axes[:, :2] * plane.shape[:2]
    if np.abs(in_plane_change).max() > 1e-3:  # oblique: two layers a voxel, so that no peak is stepped over
        count = math.ceil(2 * (far - near) / voxel)
        return [(near, (far - near) / count, count + 1)]
    # Parallel to the scan's own layers of voxels: take exactly those, and the slab's two faces.
    nodes = source.slice_nodes if axis == 2 else np.arange(source.shape[axis])
    own = np.sort((nodes - source.patient_to_grid(plane.origin)[axis]) / rates[axis])
    own = own[(own > near) & (own < far)]
    if axis == 2 and not source.is_even:
        return [(depth, voxel, 1) for depth in (near, far, *own)]
    return [(near, far - near, 2), *([(own[0], 1 / abs(rates[axis]), len(own))] if len(own) else [])]
