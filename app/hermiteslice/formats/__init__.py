"""Reading and writing scans. Each format's module, and its library, is imported when first used."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from ..errors import MissingInputError, OptionError, ScanError, naming, one_line
from ..scan import Scan
from .choosing import choose_scan
from .names import input_format, output_format
from .staging import staged
from .stored import StoredScan

AnyPath = str | PathLike[str]


def find_scans(path: AnyPath) -> list[StoredScan]:
    """The scans at `path`, from headers alone. There is at least one."""
    path = Path(path)
    with _reading(path):
        if not path.exists():
            raise MissingInputError(f"{path}: no such file or folder")
        if not (path.is_dir() or path.is_file()):
            raise ScanError(f"{path}: is neither a file nor a folder")
        match input_format(path):
            case "nifti":
                from .nifti import open_nifti

                return [open_nifti(path)]
            case "itk":
                from .itk import open_itk

                return [open_itk(path)]
            case "png" | "tiff":
                from .pictures import open_picture

                return [open_picture(path)]
            case "zarr":
                from .ome_zarr import open_ome_zarr

                return open_ome_zarr(path)
            case _:
                from .dicom import find_dicom_scans

                return find_dicom_scans(path)


def find_scan(path: AnyPath, series: int | str | None = None) -> StoredScan:
    return choose_scan(find_scans(path), series, Path(path))


def read(path: AnyPath, *, series: int | str | None = None) -> Scan:
    """Read one scan from a file, a DICOM folder, a zip or an OME-Zarr folder.

    Parameters
    ----------
    series
        Where there are several scans: the number that `hermite info` lists one under, its series
        UID, or a part of its description.
    """
    return find_scan(path, series).load()


def read_all(path: AnyPath) -> list[Scan]:
    """Read every scan at `path`, in the order in which `hermite info` lists them."""
    return [stored.load() for stored in find_scans(path)]


def write(
    scan: Scan,
    path: AnyPath,
    *,
    format: str | None = None,
    force: bool = False,
    window: tuple[float, float] | str | None = None,
    dicom_template: AnyPath | None = None,
) -> None:
    from .sidecars import warn_of_other_sidecars

    path = Path(path)
    kind = output_format(path, format)
    if dicom_template is not None and kind != "dicom":
        raise OptionError(f"{path}: a DICOM template only applies to DICOM output")
    template = None if dicom_template is None else Path(dicom_template)
    inputs = [*scan.metadata.source_files, *([template] if template else [])]
    with staged(path, force=force, inputs=inputs) as stand_in, naming(path):
        _write_as(kind, scan, stand_in, window, template)
        if kind in ("nifti", "itk"):
            warn_of_other_sidecars(path, stand_in)


def _write_as(
    kind: str, scan: Scan, path: Path, window: tuple[float, float] | str | None, template: Path | None
) -> None:
    from .sidecars import write_sidecars

    match kind:
        case "nifti":
            from .nifti import write_nifti

            write_nifti(scan, path)
            write_sidecars(scan.metadata, scan.geometry, path)
        case "itk":
            from .itk import write_itk

            write_itk(scan, path)
            write_sidecars(scan.metadata, scan.geometry, path)
        case "png" | "tiff":
            from .pictures import write_picture

            write_picture(scan, path, window)
        case "zarr":
            from .ome_zarr import write_ome_zarr

            write_ome_zarr(scan, path)
            write_sidecars(scan.metadata, scan.geometry, path)
        case _:
            from .dicom import write_dicom_series

            write_dicom_series(scan, path, template)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if isinstance(error, ScanError):
            raise
        raise ScanError(f"{path}: cannot be read: {one_line(error)}") from None
