"""DICOM in and out. pydicom is imported when a header is first read or written."""

from collections.abc import Iterable
from pathlib import Path

from ...scan import Scan
from ..stored import StoredScan
from .files import is_dicom_file

__all__ = ["find_dicom_scans", "find_dicom_scans_in", "is_dicom_file", "write_dicom_series"]


def find_dicom_scans(path: Path) -> list[StoredScan]:
    """The scans in a folder tree, a zip or a DICOMDIR, or those that one file is a part of.

    There is at least one. A scan with a damaged file is listed, and names the file when loaded.
    """
    from .finding import scans_at

    return scans_at(path)


def find_dicom_scans_in(files: Iterable[Path], name: Path) -> list[StoredScan]:
    """The scans in exactly these files, called `name` in messages.

    The list is empty if there is no DICOM image among them. If all images are damaged, that is a
    `ScanError`.
    """
    from .finding import scans_in

    return scans_in(files, name)


def write_dicom_series(scan: Scan, folder: Path, template: Path | None = None) -> None:
    """Create `folder` and write `scan` into it as a new series, holding one slice at a time.

    `template` is a DICOM file or series whose patient and study the new series joins.
    """
    from .writing import write_series

    write_series(scan, folder, template)
