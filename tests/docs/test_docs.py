"""The manual's examples print what it shows, its tables are fresh, and its links resolve."""

import doctest
import importlib
import re

import pytest
from manual_pages import CONTENTS, FENCE, PAGES, ROOT, agrees, commands, name_of, read, run_examples
from manual_tables import MAKERS, MARKED, with_fresh_tables

import bayescens as bc
from bayescens.cli import main
from bayescens.core.plan.methods import METHODS

WITH_DOCTESTS = [
    ".".join(("bayescens", *path.relative_to(ROOT).with_suffix("").parts[folder == "bayescens" :]))
    for folder in ("bayescens", "frequentist", "models")
    for path in sorted((ROOT / folder).rglob("*.py"))
    if ">>> " in read(path)
]


def each(pages):
    return pytest.mark.parametrize("page", list(pages), ids=name_of)


def prose(page):
    return FENCE.sub("", read(page))


def links(page):
    """Yield each link within the repository, as a path and an anchor."""
    for link in re.findall(r"\]\((?!https?://)([^)\s]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        yield (page.parent / name).resolve() if name else page, anchor


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each(page for page in PAGES if "```python" in read(page) or any(commands(page)))
def test_examples_give_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for example in run_examples(page):
        if example.shown is not None:
            assert agrees(example.shown, example.printed), f"Run make outputs.\n{example.printed}"
        assert example.figure or not example.image
    for arguments in commands(page):
        status, said = main(arguments), capsys.readouterr().err
        assert status == 0, (arguments, said)
        assert "bayescens: warning" not in said, arguments


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        ("mi   0.0462  1.5e-09\nbayes 0.047 0.031 0.062", True),
        ("mi 0.0464 1.5e-09\nbayes 0.046 0.030 0.060", False),
        ("mi 0.0461 1.5e-08\nbayes 0.046 0.030 0.060", False),
        ("mi 0.0461 1.5e-09\nbayes 0.056 0.030 0.060", False),
        ("cc 0.0461 1.5e-09\nbayes 0.046 0.030 0.060", False),
        ("mi 0.0461 1.5e-09", False),
    ],
)
def test_only_rounding_and_sampling_may_move_an_output(printed, expected):
    assert agrees("mi 0.0461 1.5e-09\nbayes 0.046 0.030 0.060", printed) == expected


@each(page for page in PAGES if MARKED.search(read(page)))
def test_generated_tables_are_fresh(page):
    assert with_fresh_tables(read(page)) == read(page), "Run make outputs."


def test_each_generated_table_stands_once():
    assert sorted(name for page in PAGES for name in MARKED.findall(read(page))) == sorted(MAKERS)


@each(PAGES)
def test_links_resolve(page):
    assert not [
        (target, anchor)
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]


def test_the_contents_list_every_page_and_every_image_is_shown():
    listed = {CONTENTS, ROOT / "README.md", *(target for target, _ in links(CONTENTS))}
    assert not {*PAGES, *ROOT.glob("notebooks/*.ipynb")} - listed
    shown = {target for page in PAGES for target, _ in links(page)}
    assert not {*ROOT.glob("docs/images/*")} - shown


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("reference/options.md", {name for own in METHODS.values() for name in own.options}),
        ("guides/choosing.md", set(METHODS)),
        ("guides/warnings.md", {kind.__name__ for kind in bc.BayescensWarning.__subclasses__()}),
    ],
)
def test_every_option_method_and_warning_is_explained(page, names):
    assert not names - set(re.findall(r"`(\w+)`", prose(ROOT / "docs" / page)))


def test_public_members_have_docstrings():
    kinds = [kind for name in bc.__all__ if isinstance(kind := getattr(bc, name), type)]
    assert not [
        f"{kind.__name__}.{name}"
        for kind in kinds
        for name, member in vars(kind).items()
        if not name.startswith("_")
        and (callable(member) or isinstance(member, property))
        and not member.__doc__
    ]


@pytest.mark.parametrize("name", WITH_DOCTESTS)
def test_doctests(name):
    result = doctest.testmod(importlib.import_module(name))
    assert result.attempted
    assert not result.failed
