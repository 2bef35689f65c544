"""Add what only the site needs, so that the pages themselves stay plain Markdown.

The sidebar comes from the tables of docs/README.md, and the API's entries from the names that
docs/reference/api.md lists.
"""

import inspect
import posixpath
import re
import shutil
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from sphinx.application import Sphinx

from bayescens.core.results.base import Tabulated

_API, _CONTENTS = "docs/reference/api", "docs/README"
_OTHER_RESULTS = ("Plan", "Submodel", "WaldTest", "WorkingModel")
_ATTRIBUTES = re.compile(r"^:(ivar|vartype) [^:]+:")
_ENTRY = re.compile(r"^\| `([\w.]+)` \|(.*?)(?: <!-- (\S+) -->)? \|$", re.MULTILINE)


def _sidebar(contents: str) -> str:
    trees = []
    for number, part in enumerate(contents.split("\n## ")[1:]):
        entries = [f"Contents <{_CONTENTS}>"] * (number == 0)
        for title, link in re.findall(r"^\| \[(.+?)\]\((.+?)\)", part, re.MULTILINE):
            page = posixpath.splitext(posixpath.normpath(f"docs/{link}"))[0]
            entries.append(f"{title.replace('`', '')} <{page}>")
        head = ["```{toctree}", ":hidden:", f":caption: {part.splitlines()[0]}", ""]
        trees.append("\n".join([*head, *entries, "```"]))
    return "\n\n" + "\n\n".join(trees)


def _docstring(name: str, is_public: bool) -> str:
    module, _, short = name.rpartition(".")
    head = f".. currentmodule:: {module}\n\n"
    if not inspect.isclass(found := resolve_name(name)):
        return f"{head}.. autofunction:: {short}"
    if issubclass(found, BaseException):
        return f"{head}.. autoexception:: {short}\n   :show-inheritance:"
    if module == "bayescens.models":  # a distribution's members are PyMC's
        return f"{head}.. autoclass:: {short}"
    return f"{head}.. autoclass:: {short}\n   :members:" + "\n   :inherited-members:" * is_public


def _with_docstrings(page: str) -> str:
    """Link each name in a table to its docstring, and put those below the table."""
    parts = []
    for part in re.split(r"(?m)^(?=## )", page):
        entries = []

        def link(row: re.Match[str], entries: list[str] = entries) -> str:
            name = row[3] or f"bayescens.{row[1]}"
            entries.append(f"```{{eval-rst}}\n{_docstring(name, not row[3])}\n```\n\n")
            return f"| {{py:obj}}`{row[1]} <{name}>` |{row[2]} |"

        parts += [_ENTRY.sub(link, part), "\n", *entries]
    return "".join(parts)


def _extend(app: Sphinx, name: str, source: list[str]) -> None:
    if name == app.config.root_doc:
        app.env.note_dependency(contents := app.srcdir / f"{_CONTENTS}.md")
        source[0] += _sidebar(contents.read_text(encoding="utf-8"))
    elif name == _API:
        source[0] = _with_docstrings(source[0])


def _hide_constructor(app: Sphinx, what: str, name: str, found: Any, *rest: Any) -> Any:
    """Show no arguments for a result, which users receive and do not build."""
    is_result = what == "class" and (
        issubclass(found, Tabulated) or found.__name__ in _OTHER_RESULTS
    )
    return ("", None) if is_result else None


def _join_attributes(app: Sphinx, *arguments: Any) -> None:
    """Keep the attributes ``a, b`` together: Sphinx would take the first for a type."""
    lines = arguments[-1]
    lines[:] = [_ATTRIBUTES.sub(lambda names: names[0].replace(", ", ","), x) for x in lines]


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the hooks."""
    app.connect("source-read", _extend)
    app.connect("autodoc-process-signature", _hide_constructor)
    app.connect("autodoc-process-docstring", _join_attributes, priority=600)  # after napoleon
    app.connect("build-finished", _add_index)
    return {"parallel_read_safe": True}
