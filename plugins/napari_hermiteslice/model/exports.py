"""The scans that the viewer makes, by the same functions as the command."""

from collections.abc import Callable
from dataclasses import dataclass

from hermiteslice.errors import ScanError
from hermiteslice.geometry import Geometry
from hermiteslice.grids import GridRequest
from hermiteslice.interpolation import Interpolation
from hermiteslice.planes import PlaneRequest, StackRequest
from hermiteslice.resampling import resample_scan
from hermiteslice.reslicing import reslice_scan
from hermiteslice.scan import Scan
from hermiteslice.straightening import CurveRequest, straighten_scan

from .crosshair import plane_title
from .session import Session


@dataclass(frozen=True, eq=False)
class Export:
    """Fixed when it is asked for, so the views may move on while `make` runs on another thread."""

    name: str
    source: Scan
    grid: Geometry
    make: Callable[[], Scan]


def upsampled(session: Session, spacing: list[float], method: str) -> Export:
    name, scan = _source(session)
    # The scan's own spacing, as rounded for display, means that the axis is to stay as it is.
    wanted = [
        own if abs(step - own) < 5e-4 else step for step, own in zip(spacing, scan.spacing, strict=True)
    ]
    request, how = GridRequest(spacing=wanted), Interpolation(method)
    grid = request.grid_for(scan.geometry)
    return Export(f"{name} {method}", scan, grid, lambda: resample_scan(scan, request, how))


def parallel_planes(session: Session, count: int | None, step: float) -> Export:
    """Parallel to the active view, around the crosshair. Without `count`, they cover the scan."""
    name, scan = _source(session)
    saved, how = session.saved_plane(), Interpolation(session.method)
    plane = PlaneRequest(saved.normal, saved.center).plane_for(scan.geometry)
    stack = StackRequest(count or "all", step, slab=saved.slab, thickness=saved.thickness)
    grid = stack.grid_for(scan.geometry, plane)
    title = plane_title(plane.normal).lower()
    return Export(f"{name} {title}", scan, grid, lambda: reslice_scan(scan, plane, stack, how))


def along_curve(session: Session, count: int | None, step: float, *, sections: bool) -> Export:
    name, scan = _source(session)
    if session.curve is None:
        raise ScanError("there is no curve yet: choose the Curve tool and click two or more points")
    slab = None if sections else session.slab
    request = CurveRequest(
        session.curve, 0.0 if sections else session.curve_angle, session.curve_width, sections,
        count or "all", step, None, slab, session.thickness if slab else None,
    )  # fmt: skip
    how, title = Interpolation(session.method), "cross-sections" if sections else "straightened"
    return Export(
        f"{name} {title}", scan, request.layout(scan.geometry), lambda: straighten_scan(scan, request, how)
    )


def _source(session: Session) -> tuple[str, Scan]:
    if session.volume is None:
        raise ScanError("open a scan first")
    return session.volume.name, session.volume.scan
