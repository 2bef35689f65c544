"""Machine code is never stale, and a cache that cannot be written costs only time."""

import importlib.util
import json
import math
import os
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import numba
import numpy as np
import pytest

import bayescens as bc
from bayescens.core.families.kernels import fingerprint
from bayescens.core.families.kernels.base import jit
from bayescens.core.support import home

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX's limits and folders")
SOURCES = {
    f"{package.__name__.replace('.', '/')}/{path.relative_to(folder).as_posix()}": path
    for package in (bc, bc.frequentist, bc.models)
    for folder in [Path(package.__file__).parent]
    for path in folder.rglob("*.py")
}

HELPERS = """
from typing import NamedTuple
import numpy as np
from bayescens.core.families.kernels.base import helper, inlined
SCALE, TABLE = 2.0, np.array([1.0, 3.0])
class Pair(NamedTuple):
    first: float
    second: float
def adder(amount):
    return helper(lambda x: x + amount)
add = adder(100.0)
@inlined
def inner(x, shift=10.0):
    return Pair(x + shift, 0.0).first * SCALE
@helper
def outer(x):
    return add(inner(x)) + TABLE[1]  # a comment
"""
CALLER = "def function(x):\n    return helpers.outer(x)\n"


@pytest.fixture
def build(tmp_path, monkeypatch):
    """Return what compiles a function, whose own file never changes, on some helpers."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "caller.py").write_text(CALLER)

    def load(name):
        specification = importlib.util.spec_from_file_location(name, tmp_path / f"{name}.py")
        monkeypatch.setitem(sys.modules, name, importlib.util.module_from_spec(specification))
        specification.loader.exec_module(sys.modules[name])
        return sys.modules[name]

    def build(helpers=HELPERS):
        (tmp_path / "our_helpers.py").write_text(helpers)
        caller = load("caller")
        caller.helpers = load("our_helpers")
        function = jit(caller.function)
        return function(1.0), "loaded" if function.stats.cache_hits else "compiled"

    return build


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("x + shift", "x - shift", (85, "compiled")),
        ("shift=10", "shift=20", (145, "compiled")),
        ("= 2.0", "= 3.0", (136, "compiled")),
        ("3.0])", "4.0])", (126, "compiled")),
        ("100.0", "200.0", (225, "compiled")),
        ("first: float\n    second", "second: float\n    first", (103, "compiled")),
        ("a comment", "another\nUNUSED = 1", (125, "loaded")),
    ],
)
def test_an_edit_recompiles_what_it_touches(build, tmp_path, old, new, expected):
    assert build() == (125, "compiled")
    assert build(HELPERS.replace(old, new)) == expected
    assert len(list((tmp_path / "__pycache__").iterdir())) == 1


def test_another_compiler_or_a_damaged_file_recompiles(build, tmp_path, monkeypatch):
    build()
    (path,) = (tmp_path / "__pycache__").iterdir()
    path.write_bytes(path.read_bytes()[:-100])
    assert [build(), build()] == [(125, "compiled"), (125, "loaded")]
    monkeypatch.setattr(numba, "__version__", "99")
    assert build() == (125, "compiled")


def test_a_global_that_cannot_be_described_is_refused():
    unknown = object()
    with pytest.raises(TypeError, match="cannot notice"):
        fingerprint.of_code(lambda: unknown, {})


def test_nothing_uses_numbas_own_cache():
    texts = {name: path.read_text(encoding="utf-8") for name, path in SOURCES.items()}
    assert "bayescens/models/engine/compiled.py" in texts
    assert not [name for name, text in texts.items() if "cache=True" in text]


@posix
def test_a_full_disk_costs_only_time(build, tmp_path):
    import resource

    build()
    (path,) = (tmp_path / "__pycache__").iterdir()
    path.unlink()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))  # this binds root too
    try:
        found = build()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert found == (125, "compiled")
    assert not list(path.parent.iterdir())


@posix
def test_no_folder_for_the_cache_costs_only_time(build, tmp_path, monkeypatch):
    (tmp_path / "__pycache__").touch()  # not even root can make a folder in a file
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "__pycache__"))
    assert [build(), build()] == [(125, "compiled")] * 2


def wheel(folder, version, edits):
    """Pack our source with some edits, which needs no build tools and so no network."""
    files = {name: path.read_text(encoding="utf-8") for name, path in SOURCES.items()}
    for module, old, new in edits:
        name = f"bayescens/core/families/kernels/{module}"
        assert old in files[name]
        files[name] = files[name].replace(old, new)
    info = f"bayescens-{version}.dist-info"
    files[f"{info}/METADATA"] = f"Metadata-Version: 2.1\nName: bayescens\nVersion: {version}\n"
    files[f"{info}/WHEEL"] = "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
    files[f"{info}/RECORD"] = "".join(f"{name},,\n" for name in [*files, f"{info}/RECORD"])
    path = folder / f"bayescens-{version}-py3-none-any.whl"
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return path


def clean_environment(**changes):
    ours = ("PYTHONPATH", "NUMBA_CACHE_DIR", "XDG_", "MPLCONFIGDIR", "PYTENSOR")
    return {k: v for k, v in os.environ.items() if not k.startswith(ours)} | changes


ONE_ROW = """
import numpy as np
from bayescens.core.families.kernels import base, continuous
print(continuous.normal(base.kernel_data([0.0]), np.zeros((2, 1))).value[0])
"""


@posix
def test_pip_installs_one_build_over_another(tmp_path):
    venv.create(tmp_path / "env")
    python, (site,) = tmp_path / "env/bin/python", tmp_path.glob("env/lib/*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    options = {"cwd": tmp_path, "env": clean_environment(), "text": True}

    def upgrade(version, *edits):
        pip = "-m pip install -q --upgrade --no-index --no-compile --disable-pip-version-check"
        subprocess.check_call([python, *pip.split(), wheel(tmp_path, version, edits)], **options)
        for path in site.rglob("*.py"):  # as in an image; some Numbas go by these times
            os.utime(path, (10**9, 10**9))
        return float(subprocess.check_output([python, "-B", "-c", ONE_ROW], **options))

    def constant(value):
        return "special.py", "= 0.5 * math.log(2 * math.pi)", f"= {value}"

    def cached(pattern):
        return set((site / "bayescens/core/families/kernels/__pycache__").glob(pattern))

    as_in_the_first_release = (
        "base.py",
        "DiskCache(function, options)",
        "numba.core.caching.FunctionCache(function)",
    )
    assert upgrade("1", as_in_the_first_release, constant(1.0)) == -1
    assert cached("*.normal*.nbc")
    assert upgrade("2", constant(2.0)) == -2
    untouched = {path: path.stat().st_ino for path in cached("base.apply_kernel*")}
    assert upgrade("3") == pytest.approx(-0.5 * math.log(2 * math.pi))
    assert [path.stat().st_ino for path in untouched] == list(untouched.values()) != []


WITHOUT_A_HOME = """
import errno, json, os, sys
def full_quota(event, arguments):
    if event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR) or event == "os.mkdir":
        if str(arguments[0]).startswith(os.environ["HOME"]):
            raise OSError(errno.EDQUOT, "Disk quota exceeded")
sys.addaudithook(full_quota)
import bayescens as bc
data = bc.simulate.biased_sample(100, seed=1)
model = bc.Model("y ~ x", data.dropna(), family="normal")
fit = model.fit("bayes", draws=50, tune=50, chains=1, seed=1)
bc.compare({"cc": model.fit("cc"), "bayes": fit}).plot().savefig("plot.png")
variables = len(model.to_pymc().free_RVs)
print(json.dumps([fit.params.tolist(), model.fit("cc").params.tolist(), variables]))
"""


@posix
def test_both_schools_fit_with_a_home_that_cannot_be_written(tmp_path):
    for name in ("home/.cache", "tmp"):
        (tmp_path / name).mkdir(parents=True)
    environment = clean_environment(
        HOME=str(tmp_path / "home"),
        TMPDIR=str(tmp_path / "tmp"),
        PYTHONPATH=str(Path(bc.__file__).parent.parent),
    )
    output = subprocess.check_output(
        [sys.executable, "-c", WITHOUT_A_HOME], cwd=tmp_path, env=environment
    )
    posterior, estimates, variables = json.loads(output)
    np.testing.assert_allclose(posterior, estimates, atol=0.2)
    assert variables == 2
    assert (tmp_path / "plot.png").stat().st_size
    assert not list((tmp_path / "tmp").iterdir())


@posix
@pytest.mark.parametrize(
    ("folder", "flags", "changed"),
    [
        ("", "", set()),
        ("file", "floatX=float64", {"XDG_CACHE_HOME", "PYTENSOR_FLAGS"}),
        ("file", "base_compiledir=/scratch", {"XDG_CACHE_HOME"}),
    ],
)
def test_only_unusable_defaults_are_redirected(tmp_path, monkeypatch, folder, flags, changed):
    (tmp_path / "file").touch()
    before = {"HOME": str(tmp_path / folder), "PYTENSOR_FLAGS": flags}
    monkeypatch.setattr(os, "environ", dict(before))
    home.redirect_unwritable_caches()
    assert {name for name, value in os.environ.items() if before.get(name) != value} == changed
    assert os.environ["PYTENSOR_FLAGS"].startswith(flags)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
