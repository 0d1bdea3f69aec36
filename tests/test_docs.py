"""The manual's examples run, its links lead somewhere, and it names every flag and public name."""

import re
import shlex
import shutil

import pytest
import typer.main

import hermite_core
import hermiteslice
from hermiteslice.cli import app
from support.command import hermite
from support.shared import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXTRAS = {"mathematics.md": ["sympy"], "batch.md": ["dask", "zarr"]}
pages = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


def sample_commands(page):
    """The commands whose input is a sample. The others stand for files of the reader's."""
    lines = [line for block in blocks(page, "sh") for line in block.replace("\\\n", " ").splitlines()]
    commands = [shlex.split(line, comments=True) for line in lines if line.startswith("hermite ")]
    return [words[1:] for words in commands if words[1] != "view" and "data_samples" in "".join(words[2:3])]


@pytest.mark.filterwarnings("ignore::hermiteslice.ScanWarning")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") or sample_commands(page)],
    ids=lambda page: page.name,
)
def test_examples_run(page, tmp_path, monkeypatch):
    for module in EXTRAS.get(page.name, []):
        pytest.importorskip(module)
    for folder in ("python", "shell"):
        shutil.copytree(ROOT / "data_samples", tmp_path / folder / "data_samples")
    monkeypatch.chdir(tmp_path / "python")
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {})
    monkeypatch.chdir(tmp_path / "shell")
    for words in sample_commands(page):
        result = hermite(*words)
        assert result.status == 0, (words, result.messages)


@pages
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([\w./-]+\.\w+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_flag_and_public_name_is_documented():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    commands = typer.main.get_command(app).commands.values()
    flags = {
        name for command in commands for option in command.params for name in option.opts if name[:2] == "--"
    }
    names = {*hermite_core.__all__, *hermiteslice.__all__} - {"__version__"}
    assert len(flags) > 40
    assert sorted(name for name in flags | names if not re.search(rf"{name}(?![\w-])", manual)) == []
