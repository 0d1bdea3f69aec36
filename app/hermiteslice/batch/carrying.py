"""The files that describe a data set rather than one scan, such as BIDS's and nnU-Net's."""

import json
import shutil
from pathlib import Path
from typing import Any

from ..errors import ScanError, warn
from ..formats.gradients import read_small_text
from ..formats.names import EXTENSIONS, FORMAT_EXTENSIONS, split_extension
from ..grids import GridRequest
from .request import Job

_OF_THE_OLD_GRID = ("SliceTiming", "SliceThickness")


def carry(job: Job, folder: Path) -> None:
    """Copy the job's file into `folder`."""
    source, copy, recipe = job.source.path, folder / job.output.name, job.recipe
    if not source.is_file():
        raise ScanError("is not a file, or is a link to nothing")
    folder.mkdir(parents=True)
    shutil.copyfile(source, copy)
    turns_axes = not isinstance(recipe.where, GridRequest) or recipe.where.like is not None
    if source.suffix == ".bvec" and turns_axes:
        warn("copied as it is: its directions are those of the original axes")
    facts = _facts(copy)
    if stale := [key for key in _OF_THE_OLD_GRID if key in facts]:
        warn(f"copied as it is, so {' and '.join(stale)} still describe the original slices")
    ending = FORMAT_EXTENSIONS.get(recipe.format or "")
    if source.name == "dataset.json" and ending and facts.get("file_ending", ending) != ending:
        copy.write_text(json.dumps(facts | {"file_ending": ending}, indent=4) + "\n", encoding="ascii")


def keep_unwritten_sidecars(job: Job, folder: Path) -> None:
    """A scan's JSON file is rewritten only if it says something, but BIDS wants even an empty one."""
    stem, extension = split_extension(Path(job.output.name))
    written = folder / f"{stem}.json"
    has_sidecars = job.source.kind == "file" and EXTENSIONS.get(extension) in ("nifti", "itk", "zarr")
    for path in job.source.files[1:] if has_sidecars else ():
        if path.suffix == ".json" and not written.exists() and _is_json_object(path):
            written.write_text("{}\n", encoding="ascii")


def _read(path: Path) -> Any:
    try:
        return json.loads(read_small_text(path)) if path.suffix == ".json" and path.is_file() else None
    except (ValueError, RecursionError):
        return None


def _is_json_object(path: Path) -> bool:
    return isinstance(_read(path), dict)


def _facts(path: Path) -> dict[str, Any]:
    content = _read(path)
    return content if isinstance(content, dict) else {}
