"""Facts about a scan, for people and for programs. None of them identifies a patient."""

import math
from typing import Any

from .formats.stored import StoredScan
from .geometry import Geometry
from .orientation import letters, nearest_view

INFO_VERSION = 1


def describe_grid(shape: tuple[int, ...], geometry: Geometry) -> str:
    return (
        f"{' x '.join(map(str, shape))} voxels of {' x '.join(f'{step:.4g}' for step in geometry.spacing)} mm"
    )


def facts(scan: StoredScan) -> dict[str, Any]:
    """What `hermite info --json` prints for one scan."""
    geometry, metadata = scan.geometry, scan.metadata
    has_step = metadata.time_step is not None and math.isfinite(metadata.time_step)
    return {
        "modality": metadata.modality,
        "series_number": scan.series_number,
        "description": metadata.description,
        "localizer": scan.localizer,
        "shape": list(scan.shape),
        "dtype": str(scan.dtype),
        "slope": scan.slope,
        "intercept": scan.intercept,
        "units": metadata.units,
        "spacing": geometry.spacing.tolist(),
        "slice_thickness": metadata.slice_thickness,
        "uneven_slice_gaps": None if geometry.is_even else geometry.slice_gaps.tolist(),
        "tilt_degrees": 0.0 if geometry.is_orthogonal else geometry.tilt,
        "plane": nearest_view(geometry.normal) if metadata.oriented else None,
        "axes_towards": [letters(axis) for axis in geometry.axes.T] if metadata.oriented else None,
        "center_lps": geometry.center.tolist(),
        "voxel_to_lps": geometry.affine.tolist(),
        "time_step": metadata.time_step if has_step else None,
        "time_unit": metadata.time_unit if has_step else None,
        "warnings": list(scan.warnings),
    }
