"""The manual's examples run, its links resolve, and its reference is complete."""

import doctest
import importlib
import re
import shlex
from pathlib import Path

import pytest

import bayescens as bc
from bayescens.cli import main
from bayescens.core.families.records import FAMILIES
from bayescens.core.plan.methods import METHODS

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
WITH_DOCTESTS = [
    ".".join(("bayescens", *path.relative_to(ROOT).with_suffix("").parts[folder == "bayescens" :]))
    for folder in ("bayescens", "frequentist", "models")
    for path in sorted((ROOT / folder).rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    """Yield each fenced block, padded so that a traceback gives the page's own line numbers."""
    text = page.read_text(encoding="utf-8")
    for found in FENCE.finditer(text):
        if found[1] == language:
            yield "\n" * text.count("\n", 0, found.start(2)) + found[2]


def commands(page):
    """Yield the arguments of each command, but for the demo and those that need a scheduler."""
    for block in blocks(page, "sh"):
        for line in block.replace("\\\n", " ").splitlines():
            if re.match(r"bayescens (?!demo\b)", line) and "tcp://" not in line:
                yield shlex.split(line, comments=True)[1:]


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), namespace)
    for arguments in commands(page):
        status, said = main(arguments), capsys.readouterr().err
        assert status == 0, (arguments, said)
        assert "bayescens: warning" not in said, arguments


@each_page
def test_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!https?://)([^)\s]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_the_readme_lists_every_page():
    readme = prose(ROOT / "README.md")
    assert not [
        page.name for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in readme
    ]


def test_the_reference_has_every_public_name():
    names = {*bc.__all__, *bc.plots.__all__, *bc.simulate.__all__, *bc.datasets.__all__, *FAMILIES}
    names |= {*METHODS, *(option for method in METHODS.values() for option in method.options)}
    for kind in (bc.Model, bc.Fit, bc.Comparison, bc.Sensitivity, bc.Study, bc.WorkingModel):
        names |= {name for name in dir(kind) if not name.startswith("_")}
    code = " ".join(re.findall(r"`[^`]+`", prose(ROOT / "docs" / "api.md")))
    assert not names - set(re.findall(r"\w+", code))


@pytest.mark.parametrize("name", WITH_DOCTESTS)
def test_doctests(name):
    result = doctest.testmod(importlib.import_module(name))
    assert result.attempted
    assert not result.failed
