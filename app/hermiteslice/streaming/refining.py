"""`guided` and slice profiles within a budget."""

from pathlib import Path

from ..geometry import Geometry
from ..interpolation import Interpolation
from ..scan import Scan


def refining_bytes(scan: Scan, target: Geometry, how: Interpolation) -> float:
    return 0.0


def refined_within(
    scan: Scan, target: Geometry | None, how: Interpolation, budget: float, folder: Path
) -> Scan:
    from ..thick_slices import refine

    return refine(scan, target, how)
