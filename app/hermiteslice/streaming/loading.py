"""Reading a scan into memory if it fits there, and onto disk if not."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from hermite_core.threads import spans

from ..errors import ScanError, warn
from ..formats.names import input_format
from ..formats.stored import StoredScan
from ..limits import describe_bytes, max_bytes
from ..scan import Scan
from .arrays import Array, bytes_of, slab_depth, spilled
from .scans import SlabScan

_SLICE_COPIES = 4


def load_within(stored: StoredScan, budget: float, folder: Path) -> Scan:
    """A scan that takes at most half of `budget`. A larger one is unpacked once, into `folder`."""
    size = bytes_of(stored.shape, stored.dtype)
    if resident_bytes(size, stored.metadata.padding) <= budget / 2 and size <= max_bytes():
        return stored.load()
    slabs = _slabs(stored, budget)
    if slabs is None or _SLICE_COPIES * bytes_of(stored.shape[:2], stored.dtype) > budget:
        what = "this kind of file is only read whole" if slabs is None else "even one slice is too large"
        raise ScanError(
            f"{stored.name}: takes {describe_bytes(size)}, more than the memory limit leaves, and {what}; "
            "raise --max-memory"
        )
    voxels = spilled(slabs, stored.shape, stored.dtype, folder, budget)
    for message in stored.warnings:
        warn(f"{stored.name}: {message}")
    metadata = replace(stored.metadata, warnings=stored.warnings)
    return SlabScan(voxels, stored.geometry, metadata, stored.slope, stored.intercept, folder, budget)


def resident_bytes(size: int, padding: object) -> int:
    """Padding is kept out of the interpolation by a copy and a mask."""
    return size if padding is None else 3 * size


def _slabs(stored: StoredScan, budget: float) -> Iterator[Array] | None:
    if (read_slab := stored.read_slab) is not None:
        cuts = spans(stored.shape[2], slab_depth(stored.shape, stored.dtype.itemsize, budget))
        return (read_slab(volume, *cut) for volume in range(math.prod(stored.extra_shape)) for cut in cuts)
    if input_format(stored.metadata.source_files[0]) != "itk":
        return None
    from .itk_files import read_stream

    return read_stream(stored)
