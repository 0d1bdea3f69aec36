"""Imports run one way, and the released interface stays."""

import ast
import inspect

import pytest

import hermite_core as hc
import hermiteslice as hs
from support.shared import ROOT


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("hermite_core", {"hermiteslice", "napari_hermiteslice", "nibabel", "pydicom", "SimpleITK", "qtpy"}),
        ("app/hermiteslice", {"napari_hermiteslice", "napari", "qtpy", "sympy"}),
        ("plugins/napari_hermiteslice/model", {"napari", "qtpy"}),
    ],
)
def test_imports_run_one_way(folder, forbidden):
    imported = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.split(".")[0])
    assert "numpy" in imported and not imported & forbidden


# Positional parameters, then keywords. Add to these lines; never take away or reorder.
RELEASED = {
    hc.resample: "array coords * nodes method dtype fill clip antialias gap_ratio calm_borders",
    hc.sample: "array points * nodes method fill dtype clip gap_ratio calm_borders",
    hc.sample_affine: "array matrix offset shape * nodes method fill dtype clip antialias gap_ratio "
    "calm_borders",
    hc.gradient: "array points * nodes method fill",
    hc.estimate_derivatives: "array * nodes multiplicity compact",
    hc.HermiteInterpolator: "nodes derivatives * window multiplicity bounds_error fill_value",
    hc.Spline: "window multiplicity *",
    hs.read: "path * series",
    hs.read_all: "path *",
    hs.Scan: "stored geometry metadata slope intercept *",
    hs.Geometry: "shape affine uneven_nodes *",
    hs.Scan.resample: "self spacing like method profile * size factor align labels guide dtype fill "
    "antialias strict",
    hs.Scan.reslice: "self normal center * through up slices step spacing size slab thickness align "
    "method profile labels guide dtype fill strict plane",
    hs.Scan.sample: "self points method *",
    hs.Scan.write: "self path * format force window dicom_template",
}


@pytest.mark.parametrize(
    ("function", "released"), RELEASED.items(), ids=[item.__qualname__ for item in RELEASED]
)
def test_released_calls_still_fit(function, released):
    positional, keywords = (part.split() for part in released.split("*"))
    signature = inspect.signature(function)
    assert list(signature.parameters)[: len(positional)] == positional
    signature.bind(*positional, **dict.fromkeys(keywords))
