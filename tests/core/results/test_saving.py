"""Saved results open whole, in this release and in later ones."""

import gzip
import json
import re
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import DATA, reference, reference_model
from saved_examples import EXAMPLES, QUICK, figures
from saved_spread import behaviour

import bayescens as bc

pytestmark = pytest.mark.filterwarnings("ignore::bayescens.BayescensWarning")


@pytest.mark.parametrize("kind", EXAMPLES)
def test_every_kind_of_result_comes_back_the_same(kind, tmp_path):
    result = EXAMPLES[kind]()
    result.save(tmp_path / "saved.nc")
    loaded = bc.load(tmp_path / "saved.nc")
    assert type(loaded) is type(result)
    assert str(loaded) == str(result)
    assert figures(loaded) == figures(result)
    if hasattr(result, "plot"):
        for ours, theirs in zip(
            loaded.plot().axes[0].lines, result.plot().axes[0].lines, strict=True
        ):
            np.testing.assert_array_equal(ours.get_xydata(), theirs.get_xydata())
    elif result.method in ("bayes", "cut", "mi"):
        completed = loaded.imputations(2)[1]
        pd.testing.assert_frame_equal(completed, result.imputations(2)[1][completed.columns])
    if hasattr(result, "log_likelihood"):
        np.testing.assert_allclose(loaded.log_likelihood(), result.log_likelihood())
    loaded.save(tmp_path / "again.nc")
    assert str(bc.load(tmp_path / "again.nc")) == str(result)


@pytest.mark.parametrize("stack", ["pymc5", "pymc6"])
@pytest.mark.parametrize("version", [1, 2])
def test_files_of_each_format_from_either_stack_open(version, stack):
    """These files are never remade: they stand for what users have saved."""
    held = bc.load(DATA / "saved" / f"format{version}_{stack}.nc")
    expected = json.loads((DATA / "saved" / f"format{version}_{stack}.json").read_text())
    results = held.fits | {
        "sensitivity": bc.load(DATA / "saved" / f"format{version}_{stack}_sensitivity.nc")
    }
    assert set(results) == set(expected)
    for kind, result in results.items():
        np.testing.assert_allclose(figures(result), expected[kind], rtol=1e-9)
        assert str(result)
    assert results["joint"].idata["posterior"]["beta"].shape[:2] == (2, 20)
    assert results["joint"].imputations(1)[0].notna().all().all()


@pytest.mark.parametrize("path", sorted(DATA.glob("saved/spread-*.nc")), ids=lambda path: path.stem)
def test_the_fits_of_each_release_say_and_compute_what_they_did(path):
    expected = json.loads(gzip.decompress(path.with_suffix(".json.gz").read_bytes()))
    fits = bc.load(path).fits
    assert list(fits) == list(expected)
    for name, fit in fits.items():
        ours, theirs = behaviour(fit), expected[name]
        # The table's numbers are compared below; its columns and rounding may change.
        words = [
            re.sub(r"(?m)^ +estimate .*\n(.+\n?)+", "", x.pop("summary")) for x in (ours, theirs)
        ]
        assert words[0] == words[1]
        assert list(ours) == list(theirs)
        for what in theirs:
            np.testing.assert_allclose(
                ours[what], theirs[what], rtol=1e-6, err_msg=f"{name}: {what}"
            )


def test_an_unseeded_fit_with_priors_predicts_the_same_in_a_new_process(tmp_path):
    fit = reference_model("censored").fit(
        priors={"x2": bc.Prior("Normal", sigma=0.1)}, **QUICK | {"seed": None}
    )
    fit.save(tmp_path / "fit.nc")
    script = "import sys, bayescens as bc; print(bc.load(sys.argv[1]).predict().sum())"
    assert float(
        subprocess.check_output([sys.executable, "-c", script, tmp_path / "fit.nc"])
    ) == pytest.approx(fit.predict().sum(), rel=1e-12)


@pytest.fixture
def saved(tmp_path):
    data = reference("censored").assign(name="Ada Lovelace")
    reference_model("censored", data).fit("ipw").save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_only_the_columns_that_were_used_are_saved(saved):
    assert b"Lovelace" not in saved.read_bytes()
    assert list(bc.load(saved)._design.table.frame) == ["x2", "x3", "x4", "x5", "y", "censored"]


def test_truncated_foreign_and_newer_files(saved, tmp_path):
    other = tmp_path / "other.nc"
    rds = b"X\n\0\0\0\3" + bytes(40)
    for content, kind in {
        saved.read_bytes()[:5000]: "netCDF.*cut short",
        gzip.compress(saved.read_bytes()): "gzip. Unpack",
        b"": "is empty",
        b"y,x\n1,2\n": "CSV.*read_table",
        rds: r"R \.rds file.*read_table",
        gzip.compress(rds): r"R \.rds file.*read_table",
        b"\x80\x04\x95": "pickle",
        b"SQLite format 3\0": "bayescens.study",
        bytes(50): "unknown kind",
    }.items():
        other.write_bytes(content)
        with pytest.raises(bc.DataError, match=kind):
            bc.load(other)
    xr.Dataset({"a": ("x", [1, 2])}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    with pytest.raises(bc.DataError, match="not saved by bayescens"):
        bc.load(tmp_path / "foreign.nc")
    with h5py.File(saved, "r+") as file:
        file.attrs["bayescens_format"] = 99
    with pytest.raises(bc.DataError, match=r"format 99.*Upgrade"):
        bc.load(saved)


def test_a_tampered_formula_runs_nothing(saved, tmp_path):
    with h5py.File(saved, "r+") as file:
        header = file["header"][()].decode()
        file["header"][()] = header.replace("y ~ x2", f"y ~ open('{tmp_path}/made', 'w') + x2")
    with pytest.raises(bc.DataError, match="cannot call open"):
        bc.load(saved)
    assert not (tmp_path / "made").exists()


def test_an_interrupted_save_leaves_the_old_file(saved, monkeypatch):
    def interrupted(tree, path, **_):
        path.write_bytes(b"half")
        raise KeyboardInterrupt

    before, fit = saved.read_bytes(), bc.load(saved)
    monkeypatch.setattr(xr.DataTree, "to_netcdf", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]
