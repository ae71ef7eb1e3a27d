"""Build the site: the manual, the notebooks, the gallery and the API reference."""

import inspect
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
from options import ROOT

import oedlib

# The manual's pages, in the order of the site's menu.
MENU = {
    "Learn and reproduce": [
        "docs/findings",
        "docs/method",
        "docs/paper",
        "figures/README",
        "docs/notebooks",
    ],
    "Notebooks": ["notebooks/*"],
    "On a scanner": ["docs/planning", "docs/comparing", "docs/files", "docs/conventions"],
    "Measurements": ["docs/results", "docs/performance", "docs/limits"],
    "Build on it": ["docs/models", "docs/api", "reference/index", "docs/architecture", "CHANGELOG"],
    "Take part": ["CONTRIBUTING"],
}
COPIED = [
    "docs",
    "figures",
    "notebooks",
    "CONTRIBUTING.md",
    "CHANGELOG.md",
    "LICENSE",
    "CITATION.cff",
]


def _toctree(pages: list[str], *options: str) -> str:
    return "\n".join(["", "```{toctree}", ":glob:", *options, "", *pages, "```", ""])


def _write_reference(folder: Path) -> None:
    """One page for each public name, from its docstrings."""
    folder.mkdir()
    for name in oedlib.__all__:
        value = getattr(oedlib, name)
        if inspect.ismodule(value):
            directive = f".. automodule:: {value.__name__}\n   :members:"
        elif inspect.isclass(value):
            directive = f".. autoclass:: oedlib.{name}\n   :members:\n   :inherited-members: tuple"
        else:
            directive = f".. autofunction:: oedlib.{name}"
        (folder / f"{name}.rst").write_text(f"{name}\n{'=' * len(name)}\n\n{directive}\n")
    (folder / "index.md").write_text("# Reference\n" + _toctree(["*"], ":maxdepth: 1"))


def _drop_widget_stubs(file: Path) -> None:
    """A widget is stored as a note, a picture and its name. The name alone says nothing."""
    notebook = nbformat.read(file, 4)
    stubs = [{"text/plain": f"<{name}>"} for name in ("Explorer", "Sliders")]
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("data") not in stubs]
    nbformat.write(notebook, file)


def _gather(source: Path) -> None:
    """Copy the pages in their own layout, so that links work here as in the repository."""
    shutil.rmtree(source, ignore_errors=True)
    (source / "oedlib").mkdir(parents=True)
    for name in [*COPIED, "oedlib/formulas.py"]:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns(".*"))
        else:
            shutil.copy(ROOT / name, source / name)
    for file in (source / "notebooks").glob("*.ipynb"):
        _drop_widget_stubs(file)
    _write_reference(source / "reference")
    menus = [_toctree(pages, ":hidden:", f":caption: {title}") for title, pages in MENU.items()]
    readme = (ROOT / "README.md").read_text("utf-8")
    (source / "index.md").write_text(readme + "".join(menus), "utf-8")
    for page in [*source.glob("*/*.md"), *source.glob("*/*.ipynb")]:
        text = page.read_text("utf-8")
        page.write_text(text.replace("](../README.md", "](../index.md"), "utf-8")


def build(folder: Path) -> int:
    """Build into `folder`/site, with warnings as errors. Returns Sphinx's exit status."""
    source = folder / "pages"
    _gather(source)
    shutil.rmtree(folder / "site", ignore_errors=True)
    command = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", "--keep-going"]
    command += ["--conf-dir", str(source / "docs"), "--doctree-dir", str(source / "_build")]
    status = subprocess.call([*command, str(source), str(folder / "site")])
    if not status:
        print(f"Wrote {folder / 'site/index.html'}")
    return status
