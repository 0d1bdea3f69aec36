"""What is done to every scan of a batch."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..display import parse_window
from ..errors import OptionError
from ..formats.names import FORMAT_EXTENSIONS
from ..geometry import Geometry
from ..grids import GridRequest
from ..interpolation import PICKING_METHODS, Interpolation
from ..options import one_of
from ..planes import PlaneRequest, StackRequest
from .sources import digest, fingerprint


@dataclass(frozen=True, eq=False)
class Recipe:
    """Small enough to send with every job: a guide and a template are named, not held."""

    where: GridRequest | PlaneRequest
    stack: StackRequest | None
    how: Interpolation
    guide: Path | None = None
    format: str | None = None
    volume: int | None = None
    modality: str | None = None
    window: str | None = None
    dicom_template: Path | None = None

    def __post_init__(self) -> None:
        if self.format is not None:
            one_of(self.format, "--format", FORMAT_EXTENSIONS)
        if self.window is not None:
            parse_window(self.window)
            if self.format != "png":
                raise OptionError("--window only applies to --format png")
        if self.dicom_template is not None and self.format != "dicom":
            raise OptionError("--dicom-template only applies to --format dicom")
        if self.guide is not None and self.how.method != "guided":
            raise OptionError("--guide only applies to --method guided")
        if self.volume is not None and self.volume < 1:
            raise OptionError(f"--volume counts from 1, so it cannot be {self.volume}")

    def grid_for(self, source: Geometry) -> Geometry:
        if isinstance(self.where, GridRequest):
            return self.where.grid_for(source)
        return (self.stack or StackRequest()).grid_for(source, self.where.plane_for(source))

    def for_labels(self) -> "Recipe":
        """For a label map among images, whose type, fill and profile are not meant for it."""
        method = self.how.method if self.how.method in ("guided", *PICKING_METHODS) else "label"
        how = replace(self.how, method=method, labels=True, profile=None, dtype=None, fill=None)
        return replace(self, how=how, window=None)

    def options(self) -> dict[str, Any]:
        """All that decides an output's content, as the record holds it. The format shows in its name."""
        options = {**vars(self.where), **(vars(self.stack) if self.stack else {}), **vars(self.how)}
        options |= {"volume": self.volume, "modality": self.modality, "window": self.window}
        if like := options.get("like"):
            options["like"] = digest([like.shape, like.affine.tolist(), like.slice_nodes.tolist()])
        for name in ("guide", "dicom_template"):
            options[name] = getattr(self, name) and fingerprint([getattr(self, name)])
        if self.how.dtype is not None:
            options["dtype"] = np.dtype(self.how.dtype)
        if self.how.fill is not None:
            options["fill"] = str(self.how.fill)  # NaN is not JSON, and equals nothing
        given = {name: value for name, value in options.items() if value is not None and value is not False}
        return json.loads(json.dumps(given, default=_plain))


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else str(value)
