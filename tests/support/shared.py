"""The real scans and papers, which live beside the checkout and may be absent."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = Path(os.environ.get("HERMITE_SHARED", ROOT.parent / "shared"))
DATA = SHARED / "data"

needs_real_scans = pytest.mark.skipif(not DATA.is_dir(), reason="the real scans (../shared/data) are absent")


def accuracy_set():
    """The thin-slice scans on which accuracy is measured."""
    paths = sorted((DATA / "volumes").glob("*.nii.gz"))
    return [path for path in paths if not path.name.startswith("label_") and "_4d" not in path.name]
