"""The curved reformat: a scan straightened along a curve, and its cross-sections."""

import math
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hermite_core.threads import progress_share, spans

from .curves import Curve
from .errors import OptionError, ScanError, warn
from .geometry import Geometry, Vector
from .grids import checked_counts
from .interpolation import Interpolation
from .options import numbers, positive
from .planes import StackRequest, finest_spacing
from .point_lists import read_points
from .resampling import Resampler, check_output_size
from .scan import Scan
from .values import is_padding

DEFAULT_WIDTH = 60.0
_CHUNK_POINTS = 1 << 19


def load_curve(points: ArrayLike | str | PathLike[str], *, ras: bool = False) -> Curve:
    """From (n, 3) points or the file that lists them."""
    if not isinstance(points, str | PathLike):
        return Curve(points)
    try:
        return Curve(read_points(Path(points), ras=ras))
    except OptionError as error:  # the file is at fault, not the usage
        raise ScanError(f"{points}: {error}") from None


@dataclass(frozen=True, eq=False)
class CurveRequest:
    """The options of `Scan.reslice_curve`, checked.

    The output's grid is in the straightened space: millimetres across, along and behind the curve, or
    for `sections` rightwards, downwards and along it.
    """

    curve: Curve
    angle: float = 0.0
    width: float = DEFAULT_WIDTH
    sections: bool = False
    slices: int | str | None = None
    step: float | None = None
    spacing: float | None = None
    slab: str | None = None
    thickness: float | None = None

    def __post_init__(self) -> None:
        numbers(self.angle, "angle", [1])
        positive(self.width, "width")
        slices = 1 if self.slices is None else self.slices
        StackRequest(slices, self.step, self.spacing, slab=self.slab, thickness=self.thickness)

    def grid_for(self, source: Geometry) -> Geometry:
        """The `layout`, once the curve is known to meet the scan."""
        self._check_overlap(source)
        return self.layout(source)

    def layout(self, source: Geometry) -> Geometry:
        pixel = self.spacing or finest_spacing(source)
        step, length = self.step or self.thickness or pixel, self.curve.length
        across = 2 * _whole_steps(self.width / 2, pixel) + 1  # odd, so that a pixel lies on the curve
        edge = -pixel * (across - 1) / 2
        given = None if self.slices in (None, "all") else float(self.slices or 1)
        if self.sections:
            count = given or _whole_steps(length, step) + 1
            if given and given > 1 and self.step is None:
                step = length / (given - 1)
            first = (length - step * (count - 1)) / 2 if given else 0.0
            counts, origin = [across, across, count], [edge, edge, first]
        else:
            count = 2 * _whole_steps(self.width / 2, step) + 1 if self.slices == "all" else given or 1
            counts, origin = (
                [across, _whole_steps(length, pixel) + 1, count],
                [edge, 0, step * (1 - count) / 2],
            )
        return Geometry.from_axes(checked_counts(np.array(counts)), np.diag([pixel, pixel, step]), origin)

    def patient_points(self, columns: Vector, rows: Vector, depth: float) -> Vector:
        """(columns, rows, 3): where one picture of the straightened space lies in the patient."""
        along, behind = (np.array([depth]), rows) if self.sections else (rows, np.array([depth]))
        centers, rights, downs = self.curve.frames(along, self.angle)
        return (centers + downs * behind[:, None]) + rights * columns[:, None, None]

    def _check_overlap(self, source: Geometry) -> None:
        inside = self.curve.share_inside(source)
        if not inside:
            raise ScanError("the curve misses the scan (positions are LPS millimetres)")
        if inside < 1:
            warn(f"{max(1 - inside, 0.01):.0%} of the curve lies outside the scan")


def straighten_scan(scan: Scan, request: CurveRequest, how: Interpolation) -> Scan:
    target = request.grid_for(scan.geometry)
    check_output_size(scan.shape, scan.stored.dtype, target, how)
    resampler = Resampler(scan, replace(how, antialias=False))
    stored = straightened_values(resampler, request, target, resampler.stored_fill)
    result = resampler.as_scan(stored, target, "curved", request.thickness)
    if scan.metadata.diffusion is not None:
        warn("a curved reformat has no fixed directions, so its diffusion gradients were left out")
    derivation = result.metadata.derivation
    if derivation and request.slab:
        slab = f"{request.slab} over {request.thickness:g} mm"
        derivation = replace(derivation, description=f"{derivation.description}, {slab}")
    metadata = replace(result.metadata, oriented=False, diffusion=None, derivation=derivation)
    return replace(result, metadata=metadata)


def straightened_values(
    resampler: Resampler, request: CurveRequest, target: Geometry, fill: float
) -> NDArray[Any]:
    """Unrounded stored values on a grid of the straightened space."""
    scan = resampler.scan
    if request.slab == "mean" and resampler.how.treats_as_labels(scan.metadata):
        raise OptionError("a mean slab would blend labels; use max or min")
    if request.slab in ("max", "min") and scan.stored.dtype.kind == "c":
        raise OptionError("complex values have no max or min; use a mean slab")
    columns, rows, depths = (
        target.origin[n] + target.axes[n, n] * np.arange(target.shape[n]) for n in range(3)
    )
    result = np.empty((*target.shape, *scan.shape[3:]), resampler.float_dtype, order="F")
    bands = spans(len(rows), _CHUNK_POINTS // len(columns))
    for number, depth in enumerate(depths):
        for turn, (start, stop) in enumerate(bands):
            with progress_share(number * len(bands) + turn, len(depths) * len(bands)):
                values = _picture(resampler, request, columns, rows[start:stop], depth, fill)
            result[:, start:stop, number] = values
    return result


def _picture(
    resampler: Resampler, request: CurveRequest, columns: Vector, rows: Vector, depth: float, fill: float
) -> NDArray[Any]:
    scan = resampler.scan

    def layer(offset: float, outside: float) -> NDArray[Any]:
        real = resampler.at_points(request.patient_points(columns, rows, depth + offset), outside)
        return (real - scan.intercept) / scan.slope if scan._is_scaled else real

    if request.slab is None or request.thickness is None:
        return layer(0.0, fill)
    is_max = (request.slab == "max") == (scan.slope > 0)
    combine = np.add if request.slab == "mean" else np.maximum if is_max else np.minimum
    neutral = 0.0 if request.slab == "mean" else -np.inf if is_max else np.inf
    total: Any = neutral
    counts: Any = 0
    offsets = _slab_offsets(resampler.source.geometry, request.slab, request.thickness)
    for number, offset in enumerate(offsets):
        with progress_share(number, len(offsets)):
            values = layer(offset, -np.inf)
        present = values != -np.inf  # what lies outside the scan takes no part
        if scan.metadata.padding is not None:
            present &= ~is_padding(np.rint(values), scan.metadata.padding)
        total, counts = combine(total, np.where(present, values, neutral)), counts + present
    return np.where(counts > 0, total / np.maximum(counts, 1) if request.slab == "mean" else total, fill)


def _slab_offsets(source: Geometry, slab: str, thickness: float) -> Vector:
    thickness = min(thickness, 4 * float(np.linalg.norm(np.ptp(source.corners(), axis=0))))
    voxels = thickness / finest_spacing(source)
    if slab == "mean":
        count = max(math.ceil(voxels), 2)
        return thickness * ((np.arange(count) + 0.5) / count - 0.5)
    # Two layers a voxel, so that no peak is stepped over.
    return np.linspace(-thickness / 2, thickness / 2, 2 * math.ceil(voxels) + 1)


def _whole_steps(length: float, step: float) -> float:
    return float(np.floor(length / step + 1e-6))
