"""The manual's examples run, and its links lead somewhere."""

import re
import shlex

import pytest
from conftest import ROOT

import oedlib as oed
from oedlib import cli

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```(python|sh)\n(.*?)```", re.S)


def examples(page):
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            yield code
        else:
            for line in code.splitlines():
                if line.startswith("oedlib "):
                    command, _, status = line.partition("# status")
                    yield shlex.split(command)[1:], int(status or 0)


@pytest.mark.parametrize("page", [p for p in PAGES if any(examples(p))], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": __name__}
    for example in examples(page):
        if isinstance(example, str):
            exec(example, names)
        else:
            arguments, status = example
            assert cli.main(arguments) == status


@pytest.mark.parametrize(
    "page", [*PAGES, ROOT / "figures/README.md"], ids=lambda p: str(p.relative_to(ROOT))
)
def test_links_exist(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_lists_every_export():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    assert [name for name in oed.__all__ if f"`{name}`" not in page] == []


def test_the_guide_to_the_paper_names_real_tests_and_cells():
    page = (ROOT / "docs/paper.md").read_text("utf-8")
    tests = re.findall(r"`(\S+\.py)::(\w+)`", page)
    cells = re.findall(r'\(\.\./(notebooks/\S+)\), "(.+?)"', page)
    assert len(tests) == len(cells) > 10
    for file, name in tests:
        assert f"def {name}(" in (ROOT / "tests" / file).read_text("utf-8")
    for file, heading in cells:
        assert f"## {heading}" in (ROOT / file).read_text("utf-8")
