"""PNG and TIFF. A picture keeps its exact values; a slice of a scan becomes a PNG to look at."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from ..display import Window, default_window, parse_window
from ..errors import ScanError, one_line, warn
from ..geometry import Geometry
from ..limits import check_size
from ..metadata import Metadata
from ..scan import Scan
from .compression import BEST_RATIO
from .names import EXTENSIONS, split_extension
from .stored import StoredScan

_MM_PER_INCH = 25.4
_MM_PER_TIFF_UNIT = {2: _MM_PER_INCH, 3: 10.0, 4: 1.0, 5: 0.001}
_MM_PER_IMAGEJ_UNIT = {"mm": 1.0, "cm": 10.0, "um": 0.001, "micron": 0.001, "\\u00B5m": 0.001, "nm": 1e-6}
# Programs write these whatever the picture shows, so they say nothing about its scale.
_SCREEN_DPI = (0, 1, 72, 96)


def open_picture(path: Path) -> StoredScan:
    is_png = EXTENSIONS[split_extension(path)[1]] == "png"
    with _picture_errors(path, "PNG" if is_png else "TIFF"):
        # (slices, rows, columns, channels)
        values, spacing, inverted = _read_png(path) if is_png else _read_tiff(path)
        geometry = Geometry(values.shape[2::-1], np.diag([*spacing, 1]))
    channels = values.shape[3]
    stored = np.asfortranarray(values.transpose(2, 1, 0, 3) if channels > 1 else values[..., 0].T)
    metadata = Metadata(
        color=channels in (3, 4),
        components=channels not in (1, 3, 4),
        inverted=inverted,
        planar=geometry.shape[2] == 1,
        oriented=False,
        source_files=(path,),
    )
    return StoredScan(geometry, metadata, stored.dtype, lambda: stored, stored.shape[3:], name=str(path))


def write_picture(scan: Scan, path: Path, window: Window | str | None) -> None:
    if EXTENSIONS[split_extension(path)[1]] == "tiff":
        _write_tiff(scan, path)
        return
    metadata, stored, count = scan.metadata, scan.stored, scan.geometry.shape[2]
    is_reformat = metadata.derivation is not None and metadata.derivation.kind != "resampled"
    if count > 1 and not is_reformat:
        raise ScanError(f"a PNG holds one slice, not {count}; reslice the scan, or use .nii.gz or .tiff")
    exact_types = (np.uint8,) if metadata.color else (np.uint8, np.uint16)
    is_plain = metadata.planar and not (
        metadata.oriented or metadata.inverted or metadata.dicom or scan._is_scaled
    )
    if window is None and is_plain and stored.dtype in exact_types and stored.ndim == 3 + metadata.color:
        picture = Image.fromarray(np.ascontiguousarray(stored[:, :, 0].swapaxes(0, 1)))
        picture.save(path, "PNG", dpi=tuple(_MM_PER_INCH / step for step in scan.spacing[:2]))
        return
    from ..rendering import render_slice

    if scan._volume_count > 1:
        warn(f"{path.name}: shows the first of {scan._volume_count} volumes; --volume picks another")
        scan = scan._volume(0)
    chosen = default_window(scan) if window is None else parse_window(window)
    for number in range(count):
        name = f"{path.stem}_{number + 1:03}{path.suffix}" if count > 1 else path.name
        render_slice(scan, number, chosen, keep_axes=is_reformat).save(path.with_name(name), "PNG")


@contextmanager
def _picture_errors(path: Path, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            yield
    except ScanError as error:
        raise ScanError(f"{path}: {error}") from None
    except MemoryError:
        raise
    except Exception as error:  # decoders have many error types
        raise ScanError(f"{path}: is not a readable {kind} file: {one_line(error)}") from None


def _spacing_from_dpi(dpi: float) -> float:
    if round(dpi) in _SCREEN_DPI:
        return 1.0
    exact = _MM_PER_INCH / dpi
    return (
        round(exact, 3) if abs(round(exact, 3) - exact) < exact**2 / 2000 else exact
    )  # PNG counts per metre


def _read_png(path: Path) -> tuple[NDArray[Any], list[float], bool]:
    with Image.open(path) as picture:
        if picture.width * picture.height > 8 * BEST_RATIO * path.stat().st_size:
            raise ScanError("is truncated: its header claims more pixels than it holds")
        spacing = [_spacing_from_dpi(dpi) for dpi in picture.info.get("dpi", (0, 0))]
        if picture.mode != "I;16" and any(";16" in str(tile[3]) for tile in picture.tile):
            import SimpleITK as sitk  # Pillow would drop the low byte of 16-bit colours

            values = sitk.GetArrayFromImage(sitk.ReadImage(str(path)))
        else:
            modes = {"1": "L", "LA": "RGBA", "P": "RGBA" if "transparency" in picture.info else "RGB"}
            upright = ImageOps.exif_transpose(picture)
            values = np.asarray(upright.convert(modes[picture.mode]) if picture.mode in modes else upright)
    return values.reshape(1, *values.shape[:2], -1), [*spacing, 1.0], False


def _read_tiff(path: Path) -> tuple[NDArray[Any], list[float], bool]:
    import tifffile

    tifffile.logger().disabled = True
    with tifffile.TiffFile(path) as file:
        series, page, imagej = file.series[0], file.pages.first, file.imagej_metadata or {}
        check_size(series.shape, series.dtype, what="the picture")
        if any(
            item is None or max(np.add(item.dataoffsets, item.databytecounts)) > file.filehandle.size
            for item in series
        ):
            raise ScanError("is truncated")
        if len(file.series) > 1 and all(other.shape == series.shape for other in file.series):
            values, axes = np.stack([other.asarray() for other in file.series]), "Z" + series.axes
        else:
            values, axes = _decode(path, series), series.axes
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE and page.colormap is not None:
            values, axes = (page.colormap.T[values] >> 8).astype(np.uint8), axes + "S"
        unit = _MM_PER_IMAGEJ_UNIT.get(imagej.get("unit", "")) or _MM_PER_TIFF_UNIT.get(page.resolutionunit)
        is_scale = unit and not (unit == _MM_PER_INCH and round(page.resolution[0]) in _SCREEN_DPI)
        spacing = [unit / count if unit and is_scale and count else 1.0 for count in page.resolution]
        depth = abs(imagej.get("spacing", 0) * (unit or 1)) or (file.shaped_metadata or [{}])[0].get(
            "slice_spacing_mm", 1.0
        )
        inverted = page.photometric == tifffile.PHOTOMETRIC.MINISWHITE
    channel = next((name for name in "SC" if name in axes), "")
    stacked = [name for name in axes if name not in "YX" + channel]
    if len(stacked) > 1:
        raise ScanError(f"has the axes {axes}; only pictures and plain stacks are read")
    values = values.transpose([axes.index(name) for name in [*stacked, "Y", "X", *channel]])
    values = values if channel else values[..., None]
    values = values.astype(np.uint8) if values.dtype == bool else values
    return values.reshape(-1, *values.shape[-3:]), [*spacing, depth], inverted


def _decode(path: Path, series: Any) -> NDArray[Any]:
    from PIL import ImageSequence

    try:
        return series.asarray()
    except (ValueError, ImportError):  # LZW and JPEG, which tifffile leaves to a further package
        with Image.open(path) as picture:
            values = np.stack([np.asarray(page) for page in ImageSequence.Iterator(picture)])
        if values.dtype.itemsize < series.dtype.itemsize:
            raise ScanError("its compression needs another package: pip install imagecodecs") from None
        return values.astype(series.dtype).reshape(series.shape)


def _write_tiff(scan: Scan, path: Path) -> None:
    import tifffile

    has_channels = scan.metadata.color or scan.metadata.components
    if np.prod(scan.shape[3 : -1 if has_channels else None]) > 1:
        raise ScanError("a TIFF holds one volume, and this scan has several; choose one with --volume")
    if not scan.geometry.is_even:
        raise ScanError("the slices are unevenly spaced, which TIFF cannot hold: resample first")
    if scan.metadata.oriented:
        warn(f"{path.name}: TIFF keeps the spacing, but not the position and orientation in the patient")
    values = scan.values.reshape(*scan.shape[:3], -1).transpose(2, 1, 0, 3)
    values = values if has_channels else values[..., 0]
    axes = "ZYX" + "S" * has_channels
    tifffile.imwrite(
        path,
        values if len(values) > 1 else values[0],
        photometric="rgb"
        if scan.metadata.color
        else "miniswhite"
        if scan.metadata.inverted
        else "minisblack",
        planarconfig="contig" if has_channels else None,
        resolution=(10 / scan.spacing[0], 10 / scan.spacing[1]),
        resolutionunit="centimeter",
        metadata={"axes": axes if len(values) > 1 else axes[1:], "slice_spacing_mm": scan.spacing[2]},
    )
