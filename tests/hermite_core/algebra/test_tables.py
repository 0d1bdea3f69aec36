"""The command that recomputes the four tables, against independently recomputed figures."""

import re
from contextlib import redirect_stdout
from io import StringIO

import numpy as np
import pytest
from PIL import Image

from hermite_core.algebra.tables import main

pytest.importorskip("sympy", reason="needs the algebra extra")
pytest.importorskip("matplotlib", reason="needs the algebra extra")

# The Hermite rows, then linear, cubic, makima and spline.
RECOMPUTED = {
    1: [0.005384693, 1.564612e-4, 0.05540470, 0.02369259, 0.02552157, 0.02229051],
    2: [0.01523824, 1.155085e-4, 1.277626e-6, 0.05280186, 0.01873742, 0.02092268, 0.01522862],
    3: [2.321777e-7, 0.003915680, 0.6168439, 0.2498532, 0.2638756, 0.1037242],
    4: [1.229688, 0.06784108, 0.3673515, 0.001963863, 5.593555, 5.367374, 5.327108, 5.631815],
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The figures' folder, and the cells of each printed table by title."""
    folder = tmp_path_factory.mktemp("tables") / "figures"
    with redirect_stdout(StringIO()) as output:
        assert main([str(folder)]) == 0
    blocks = [block.splitlines() for block in output.getvalue().split("\n\n")]
    return folder, {
        lines[0].split(":")[0]: [
            re.split(r" {3,}", line.strip()) for line in lines[2:] if line.startswith("  ")
        ]
        for lines in blocks
    }


@pytest.mark.parametrize("number", RECOMPUTED)
def test_table(run, number):
    _, _, computed, agrees = zip(*run[1][f"Table {number}"], strict=True)
    assert list(map(float, computed)) == RECOMPUTED[number]
    assert set(agrees) == ({"NO"} if number == 3 else {"yes"})


def test_the_exact_examples_print_the_same_twice(run):
    exact = [rows for title, rows in run[1].items() if title.startswith(("General", "Newton", "Example 4.7"))]
    assert [len(rows) for rows in exact] == [3, 6, 11, 4, 4]
    assert all(printed == computed for rows in exact for _, printed, computed in rows)


def test_figures_are_drawn_and_not_overwritten(run, capsys):
    pictures = {path: path.read_bytes() for path in run[0].iterdir()}
    assert len(pictures) == 4
    for path in pictures:
        with Image.open(path) as image:
            assert np.ptp(np.asarray(image.convert("RGB")), axis=-1).max() > 100  # holds colour
    assert main([str(run[0])]) == 1
    assert "exists; --force replaces it" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in run[0].iterdir()} == pictures


def test_a_file_in_the_folders_place_is_refused(tmp_path, capsys):
    (tmp_path / "taken").touch()
    assert main([str(tmp_path / "taken")]) == 1
    assert "taken is not a folder" in capsys.readouterr().err
