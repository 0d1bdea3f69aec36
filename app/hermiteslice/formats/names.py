"""Which format a path means."""

from pathlib import Path

from ..errors import OptionError

EXTENSIONS = {
    ".nii.gz": "nifti",
    ".nii": "nifti",
    ".hdr.gz": "nifti",
    ".img.gz": "nifti",
    ".hdr": "nifti",
    ".img": "nifti",
    ".nrrd": "itk",
    ".nhdr": "itk",
    ".mha": "itk",
    ".mhd": "itk",
    ".png": "png",
    ".tiff": "tiff",
    ".tif": "tiff",
    ".ome.zarr": "zarr",
    ".zarr": "zarr",
}
# What --format takes, and the extension that each gives a file whose name the program chooses.
FORMAT_EXTENSIONS = {
    "nifti": ".nii.gz",
    "nii.gz": ".nii.gz",
    "nii": ".nii",
    "nrrd": ".nrrd",
    "mha": ".mha",
    "png": ".png",
    "tiff": ".tiff",
    "zarr": ".ome.zarr",
    "dicom": "",
}
_ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")


def split_extension(path: Path) -> tuple[str, str]:
    """The name without its known extension, and that extension in lower case ("" if there is none)."""
    for extension in EXTENSIONS:
        if path.name.lower().endswith(extension):
            return path.name[: -len(extension)], extension
    return path.name, ""


def input_format(path: Path) -> str:
    """DICOM files have any name, so whatever is nothing else is tried as DICOM."""
    if path.is_dir():
        return "zarr" if any((path / name).is_file() for name in _ZARR_MARKS) else "dicom"
    with path.open("rb") as file:
        if file.read(132)[128:] == b"DICM":  # some scanners call these .img
            return "dicom"
    return EXTENSIONS.get(split_extension(path)[1], "dicom")


def output_format(path: Path, format: str | None = None) -> str:
    if format is not None and format not in FORMAT_EXTENSIONS:
        raise OptionError(f"format must be one of {', '.join(FORMAT_EXTENSIONS)}, not {format!r}")
    if format == "dicom":
        return "dicom"
    kind = EXTENSIONS.get(split_extension(path)[1])
    if format is not None and kind != EXTENSIONS[FORMAT_EXTENSIONS[format]]:
        raise OptionError(f"{path}: format {format} needs a name that ends in {FORMAT_EXTENSIONS[format]}")
    if kind is None and path.suffix:
        raise OptionError(
            f"{path}: unknown extension {path.suffix}; use .nii.gz, .nii, .nrrd, .mha, .png, .tiff or "
            ".ome.zarr, or for a DICOM folder no extension or --format dicom"
        )
    return kind or "dicom"
