"""Output names. They come from input paths alone, and no two share a name or a sidecar's name."""

from collections.abc import Iterable
from itertools import chain, count
from pathlib import Path, PurePosixPath

from ..formats.names import FORMAT_EXTENSIONS, split_extension
from ..formats.sidecars import SIDECAR_EXTENSIONS
from .sources import Source


def output_names(
    sources: list[Source], folders: Iterable[PurePosixPath], format: str | None
) -> dict[Source, PurePosixPath]:
    """Inputs that keep their name go first. The others take what is left, with a suffix if need be."""
    names = {source: source.name for source in sources if _keeps_name(source, format)}
    # A file claims its stem, which its sidecars share. A DICOM folder claims only its own name.
    stems = {
        _folded(name.with_name(_split(name)[0]))
        for source, name in names.items()
        if source.kind == "file" or name.name.endswith(SIDECAR_EXTENSIONS)
    }
    paths, mirrored = set(map(_folded, names.values())), set(map(_folded, folders))
    occupied = {parent for source in sources for parent in source.name.parents}
    extension = "" if format is None else FORMAT_EXTENSIONS[format]
    taken = stems if extension else paths
    for source in sources:
        if source in names:
            continue
        base, was = _base(source, bool(extension), occupied)
        for ending in chain(["", f"_{was}"], (f"_{was}_{number}" for number in count(2))):
            stem = base.with_name(base.name + ending)
            name = stem.with_name(stem.name + extension)
            is_own_folder = source.kind == "dicom" and name == source.name
            if _folded(stem) not in taken and (is_own_folder or _folded(name) not in mirrored):
                break
        taken.add(_folded(stem))
        names[source] = name
    return names


def _keeps_name(source: Source, format: str | None) -> bool:
    if source.kind == "file":
        return format is None or source.name.name == _split(source.name)[0] + FORMAT_EXTENSIONS[format]
    return source.kind == "sidecar"


def _base(source: Source, is_file: bool, occupied: set[PurePosixPath]) -> tuple[PurePosixPath, str]:
    """The wanted name without its extension, and a word for what the input was."""
    name = source.name
    if source.kind == "file":
        stem, extension = _split(name)
        return name.with_name(stem), extension.strip(".").replace(".", "_")
    base = name.with_name(_split(name)[0]) if source.kind == "zip" else name
    # A DICOM output folder holds one series and nothing else.
    if source.number or not base.name or (not is_file and source.kind == "dicom" and base in occupied):
        base /= f"scan-{source.number or 1}"
    return base, source.kind


def _split(name: PurePosixPath) -> tuple[str, str]:
    stem, extension = split_extension(Path(name.name))
    stem, extension = (stem, extension) if extension else (name.stem, name.suffix)
    return stem if stem.strip(".") else "scan", extension


def _folded(name: PurePosixPath) -> str:
    return str(name).casefold()  # the output's file system may ignore case
