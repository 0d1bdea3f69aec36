"""DICOM in and out. pydicom is imported when a header is first read or written."""

from collections.abc import Iterable
from pathlib import Path

from ..stored import StoredScan
from .files import is_dicom_file

__all__ = ["find_dicom_scans", "find_dicom_scans_in", "is_dicom_file"]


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
