"""The layering of the package, and what importing it costs."""

import ast
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import bayescens as bc

ROOT = Path(__file__).parent.parent
# Within each list, a folder imports only from those before it.
LAYERS = {
    "core": ["support", "tables", "formula", "families", "numerics", "design", "plan", "results"],
    "models": ["engine", "components", "joint", "graph", "sampling", "posterior"],
    "frequentist": ["binary", "imputers", "variance"],
}
FOLDERS = {"core": "bayescens/core", "models": "models", "frequentist": "frequentist"}


def imported_by(folder):
    """Return the dotted names in the package that the folder's files import, as lists."""
    imported = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), path
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                imported |= {prefix + alias.name for alias in node.names}
    return [[*name.split(".")[1:], ""] for name in imported if name.startswith("bayescens")]


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_one_way(package):
    assert {name[0] for name in imported_by(FOLDERS[package])} == {"core", package}
    layers = LAYERS[package]
    assert {path.parent.name for path in (ROOT / FOLDERS[package]).glob("*/__init__.py")} == {
        *layers
    }
    for place, layer in enumerate(layers):
        reached = {n[1] for n in imported_by(f"{FOLDERS[package]}/{layer}") if n[0] == package}
        assert not reached & {*layers[place + 1 :]}, layer


def test_a_frequentist_fit_imports_nothing_heavy():
    script = (
        "import sys, bayescens as bc;"
        "d = bc.simulate.censored_uniform(200, seed=1);"
        "bc.Model(data=d, **d.attrs['model']).fit('aipw').summary();"
        "heavy = {'pymc', 'pytensor', 'arviz', 'nutpie', 'matplotlib', 'xarray'};"
        "print(sorted(heavy & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_public_names_have_docstrings():
    for module in (bc, bc.plots, bc.simulate, bc.datasets):
        assert all(getattr(module, name).__doc__ for name in module.__all__)


def test_the_wheel_lists_every_folder():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = [
        path.parent.relative_to(ROOT).parts
        for top in ("bayescens", "frequentist", "models")
        for path in (ROOT / top).rglob("__init__.py")
    ]
    assert set(listed) == {".".join(("bayescens", *x[x[0] == "bayescens" :])) for x in folders}
