"""The files beside a NIfTI image: JSON facts and diffusion gradients."""

from pathlib import Path

from ..geometry import Geometry
from ..metadata import Metadata


def read_sidecars(metadata: Metadata, geometry: Geometry, volumes: int, path: Path) -> Metadata:
    return metadata


def write_sidecars(metadata: Metadata, geometry: Geometry, path: Path) -> None:
    pass
