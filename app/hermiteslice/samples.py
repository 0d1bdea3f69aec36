"""The sample scans that ship with the package."""

from pathlib import Path


def sample_path(name: str) -> Path:
    """`name` is "mr_head" or "ct_phantom"."""
    package = Path(__file__).parent
    folder = package / "data_samples"  # where the wheel puts them
    return (folder if folder.is_dir() else package.parents[1] / "data_samples") / f"{name}.nii.gz"
