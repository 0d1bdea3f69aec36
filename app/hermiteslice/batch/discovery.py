"""Walking the input folder. No header is parsed here, so no file can crash the parent."""

import os
import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from ..errors import one_line
from ..formats.dicom import is_dicom_file
from ..formats.names import EXTENSIONS, split_extension
from ..formats.sidecars import SIDECAR_EXTENSIONS
from .record import STATE_FOLDER
from .sources import Source

_DICOM_SUFFIXES = (".dcm", ".ima", ".dicom")
_CARRIED_SUFFIXES = (*SIDECAR_EXTENSIONS, ".tsv", ".tsv.gz", ".bidsignore", ".cff")
_CARRIED_STEMS = ("README", "CHANGES", "LICENSE")
_DATA_FILE = re.compile(rb"^(?:data ?file:|ElementDataFile\s*=)\s*([^\0\r\n]+?)\s*$", re.MULTILINE)
_HEADER_BYTES = 1 << 16


@dataclass
class Tree:
    sources: list[Source] = field(default_factory=list)
    folders: set[PurePosixPath] = field(default_factory=set)
    unreadable: dict[PurePosixPath, str] = field(default_factory=dict)
    earlier_outputs: list[PurePosixPath] = field(default_factory=list)


def discover(root: Path, output: Path) -> Tree:
    """Links are followed. Hidden folders, `output` and the outputs of other batches are left out."""
    tree, real_output = Tree(), output.resolve()
    pending: list[tuple[PurePosixPath, tuple[Path, ...]]] = [(PurePosixPath(), ())]
    while pending:
        name, above = pending.pop()
        real = (root / name).resolve()
        is_written_to = bool(above) and real.is_relative_to(real_output) and not real.is_relative_to(above[0])
        if real == real_output or is_written_to or any(folder.is_relative_to(real) for folder in above):
            continue
        try:
            files, folders = _entries(root / name)
        except OSError as error:
            tree.unreadable[name] = f"cannot be listed: {one_line(error)}"
            continue
        if above and STATE_FOLDER in folders:
            tree.earlier_outputs.append(name)
            continue
        tree.folders.add(name)
        stores = [folder for folder in folders if _format_of(folder) == "zarr"]
        tree.sources += _sources_among(root, name, sorted(files + stores))
        pending += [
            (name / folder, (*above, real))
            for folder in sorted(set(folders) - set(stores), reverse=True)
            if not folder.startswith(".") and folder != "__MACOSX"
        ]
    return tree


def _entries(folder: Path) -> tuple[list[str], list[str]]:
    files, folders = [], []
    with os.scandir(folder) as entries:
        for entry in entries:
            path = entry.path
            # os.path answers False where DirEntry raises, as on a loop of links.
            if os.path.isdir(path) if entry.is_symlink() else entry.is_dir():  # noqa: PTH112
                folders.append(entry.name)
            elif (entry.is_symlink() or entry.is_file()) and not entry.name.startswith("._"):
                files.append(entry.name)
    return files, folders


def _format_of(name: str) -> str | None:
    return EXTENSIONS.get(split_extension(Path(name))[1])


def _sources_among(root: Path, folder: PurePosixPath, names: list[str]) -> list[Source]:
    path = root / folder
    by_stem = defaultdict(list)
    for name in names:
        by_stem[_stem(name)].append(name)
    scans = {name: _companions(path, name, by_stem[_stem(name)]) for name in names if _is_scan(path, name)}
    used = {companion for companions in scans.values() for companion in companions}
    sources = [Source(root, folder / name, "file", scans[name]) for name in scans if name not in used]
    others = []
    for name in names:
        if name in scans or name in used:
            continue
        if name.lower().endswith(".zip"):
            sources.append(Source(root, folder / name, "zip"))
        elif name.lower().endswith(_CARRIED_SUFFIXES) or Path(name).stem in _CARRIED_STEMS:
            sources.append(Source(root, folder / name, "sidecar"))
        elif name.upper() != "DICOMDIR" and name != ".DS_Store":
            others.append(name)
    if any(is_named_dicom(name) or is_dicom_file(path / name) for name in others):
        sources.append(Source(root, folder, "dicom", tuple(others)))
    return sources


def is_named_dicom(name: str) -> bool:
    return name.lower().endswith(_DICOM_SUFFIXES)


def _stem(name: str) -> str:
    stem, extension = split_extension(Path(name))
    return stem if extension else Path(name).stem


def _is_scan(folder: Path, name: str) -> bool:
    if split_extension(Path(name))[1] == ".img" and _has_dicom_signature(folder / name):
        return False  # some scanners call their DICOM files .img
    return _format_of(name) in ("nifti", "itk", "zarr")


def _has_dicom_signature(path: Path) -> bool:
    return _start_of(path, 132)[128:] == b"DICM"


def _start_of(path: Path, count: int) -> bytes:
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises where a folder is closed)
        return b""
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError:
        return b""


def _companions(folder: Path, name: str, same_stem: list[str]) -> tuple[str, ...]:
    """The sidecars of a scan, and the file that holds its voxels if that is another."""
    extension = split_extension(Path(name))[1]
    found = [other for other in same_stem if other.endswith(SIDECAR_EXTENSIONS)]
    if extension.startswith(".hdr"):
        found += [other for other in same_stem if split_extension(Path(other))[1].startswith(".img")]
    if extension in (".nhdr", ".mhd") and (
        data := _DATA_FILE.search(_start_of(folder / name, _HEADER_BYTES))
    ):
        found.append(os.fsdecode(data[1]))
    return tuple(other for other in found if other != name)
