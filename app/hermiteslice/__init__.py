"""Resample and reslice medical images with Hermite splines. Positions are LPS millimetres.

The names in ``__all__`` are the public interface. Submodules are private.
"""

from typing import Any

from ._version import __version__
from .errors import ScanError, ScanWarning
from .formats import read, read_all
from .geometry import Geometry
from .metadata import Metadata
from .scan import Scan

__all__ = [
    "Geometry",
    "Metadata",
    "Scan",
    "ScanError",
    "ScanWarning",
    "__version__",
    "from_nibabel",
    "from_sitk",
    "read",
    "read_all",
]


def from_nibabel(image: Any) -> Scan:
    """A scan from a nibabel image."""
    from .formats.nifti import from_nibabel

    return from_nibabel(image)


def from_sitk(image: Any) -> Scan:
    """A scan from a SimpleITK image."""
    from .formats.itk import from_sitk

    return from_sitk(image)
