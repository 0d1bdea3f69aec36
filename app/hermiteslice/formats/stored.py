"""A scan that is known from its headers and not yet loaded."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import warn
from ..gaps import describe_gaps
from ..geometry import Geometry
from ..limits import check_size
from ..metadata import Metadata
from ..scan import Scan


@dataclass(frozen=True, eq=False)
class StoredScan:
    """What every reader returns. Listing scans, choosing one and choosing a grid need no voxels."""

    geometry: Geometry
    metadata: Metadata
    dtype: np.dtype[Any]
    read_stored: Callable[[], NDArray[Any]] = field(repr=False)  # gives Scan.stored, or a ScanError
    extra_shape: tuple[int, ...] = ()  # the axes after column, row and slice
    slope: float = 1.0
    intercept: float = 0.0
    name: str = ""  # how messages call it: its file, and its series number where there are several
    series_number: int | None = None
    series_uid: str | None = field(default=None, repr=False)
    localizer: bool = False
    # Slices start:stop of one volume (numbered as Scan._volumes does), where that beats reading it all.
    read_slab: Callable[[int, int, int], NDArray[Any]] | None = field(default=None, repr=False)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.geometry.shape, *self.extra_shape)

    @property
    def warnings(self) -> tuple[str, ...]:
        gaps = describe_gaps(self.geometry)
        return (*self.metadata.warnings, *([gaps] if gaps else []))

    def load(self) -> Scan:
        check_size(self.shape, self.dtype, what=f"{self.name}: the scan")
        metadata = replace(self.metadata, warnings=self.warnings)
        scan = Scan(self.read_stored(), self.geometry, metadata, self.slope, self.intercept)
        for message in metadata.warnings:
            warn(f"{self.name}: {message}")
        return scan
