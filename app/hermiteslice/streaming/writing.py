"""Writing a scan whose voxels come a slab at a time."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hermite_core.threads import spans

from ..errors import ScanError, naming
from ..formats.names import output_format, split_extension
from ..formats.sidecars import write_sidecars
from ..formats.staging import staged
from ..limits import describe_bytes
from ..scan import Scan
from .arrays import Array, bytes_of, check_room, spilled
from .scans import SlabScan

_HOPED_FOR_PACKING = 10  # an output that could not fit on the disk even so is refused at once
_WHOLE_COPIES = 4


def write_within(scan: Scan, path: Path, format: str | None = None, **options: Any) -> None:
    """As `Scan.write`, also for what `cut_within` gives."""
    if not isinstance(scan, SlabScan):
        return scan.write(path, format=format, **options)
    kind, extension = output_format(path, format), split_extension(path)[1]
    size = bytes_of(scan.shape, scan.stored.dtype)
    is_packed = kind == "zarr" or extension.endswith((".gz", ".nrrd"))
    check_room(scan.folder, size / (_HOPED_FOR_PACKING if is_packed else 1), "the output")
    if kind == "dicom":  # its writer looks through the voxels before it writes them
        voxels = spilled(scan.stored.slabs(), scan.shape, scan.stored.dtype, scan.folder, scan.budget)
        return replace(scan, stored=voxels).write(path, format=format, **options)
    if kind not in ("nifti", "zarr") and extension not in (".nrrd", ".mha"):
        if _WHOLE_COPIES * size > scan.budget:
            raise ScanError(
                f"the output takes {describe_bytes(size)}, more than the memory limit leaves, and "
                f"{extension} is only written whole; raise --max-memory or choose another --format"
            )
        whole = Scan(scan.stored[...], scan.geometry, scan.metadata, scan.slope, scan.intercept)
        return whole.write(path, format=format, **options)
    with staged(path, force=False, inputs=scan.metadata.source_files) as stand_in, naming(path):
        {"nifti": _write_nifti, "zarr": _write_zarr, "itk": _write_itk}[kind](scan, stand_in)
        write_sidecars(scan.metadata, scan.geometry, stand_in)


def _write_nifti(scan: SlabScan, path: Path) -> None:
    from ..formats.nifti import write_nifti_parts
    from ..formats.nifti_header import file_layout

    in_file = file_layout(scan.metadata, scan.shape, scan.stored.dtype)[1]
    is_rgb = in_file.names is not None
    parts = (np.ascontiguousarray(part, np.uint8 if is_rgb else in_file) for part in _parts(scan, is_rgb))
    scaling = scan.slope, scan.intercept
    write_nifti_parts(path, scan.geometry, scan.metadata, scan.shape, scan.stored.dtype, scaling, parts)


def _write_zarr(scan: SlabScan, path: Path) -> None:
    from ..formats.ome_zarr import write_ome_zarr

    write_ome_zarr(scan, path, scan.stored.depth)


def _write_itk(scan: SlabScan, path: Path) -> None:
    from .itk_files import write_stream

    is_vector = scan.metadata.color or scan.metadata.components or len(scan.shape) == 5
    real = map(scan._to_real, _parts(scan, is_vector))
    write_stream(
        scan, path, (np.ascontiguousarray(part, "f4" if part.dtype == "f2" else None) for part in real)
    )


def _parts(scan: SlabScan, interleaved: bool) -> Iterator[Array]:
    """The voxels in a file's order. If `interleaved`, the last axis runs fastest."""
    if not interleaved:
        yield from (slab.T for slab in scan.stored.slabs())
        return
    for index in np.ndindex(*scan.shape[-2:2:-1]):
        for start, stop in spans(scan.shape[2], scan.stored.depth // scan.shape[-1]):
            yield scan.stored[(..., slice(start, stop), *index[::-1], slice(None))].transpose(2, 1, 0, 3)
