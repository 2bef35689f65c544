"""``sampler="pymc"`` against the default sampler, and as its stand-in."""

from dataclasses import make_dataclass

import numpy as np
import pytensor
import pytest
from spread import SPREAD, table

import bayescens as bc
from bayescens.models import compatibility
from bayescens.models.sampling import nuts

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayescens.ConvergenceWarning", "ignore:PyTensor could not link"
)
BRIEF = {"draws": 10, "tune": 10, "chains": 1, "seed": 1, "target_accept": 0.6}


@pytest.fixture(autouse=True)
def _interpreted():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def test_pymc_gives_the_usual_fit_with_latent_values_groups_and_a_tilt(tmp_path):
    model = bc.Model("real ~ x + (1 | site)", table("x"), family="normal")
    usual = model.fit("bayes", tilt=0.3, seed=1)
    fit = model.fit("bayes", tilt=0.3, sampler="pymc", seed=1, chains=1, draws=300, tune=120)
    error = usual.bse * np.sqrt(1 / usual.diagnostics.ess_bulk + 1 / fit.diagnostics.ess_bulk)
    assert ((usual.params - fit.params).abs() < 4 * error).all()
    np.testing.assert_allclose(fit.bse, usual.bse, rtol=0.3)
    for group in ("posterior", "sample_stats"):
        ours, theirs = (compatibility.group(x.idata, group) for x in (usual, fit))
        assert {k: v.dims for k, v in ours.items()} == {k: v.dims for k, v in theirs.items()}
    for name in ("x_missing", "site_effect"):
        ours, theirs = (x.idata["posterior"][name] for x in (usual, fit))
        over = ("chain", "draw")
        assert (abs(ours.mean(over) - theirs.mean(over)) < 0.5 * ours.std(over)).all()
    fit.save(tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    assert loaded.options["sampler"] == "pymc"
    np.testing.assert_allclose(loaded.log_likelihood(), fit.log_likelihood())


def test_the_installed_nutpie_needs_no_stand_in(monkeypatch):
    """Otherwise every test of a posterior would pass, only slowly."""
    monkeypatch.setattr(nuts, "_by_pymc", lambda *_: pytest.fail("PyMC stood in for nutpie."))
    bc.Model("real ~ x", table("x"), family="normal").fit("bayes", **BRIEF)


def without_the_class(monkeypatch):
    monkeypatch.delattr("nutpie.compile_pymc.CompiledPyMCModel")


def with_other_fields(monkeypatch):
    monkeypatch.setattr("nutpie.compile_pymc.CompiledPyMCModel", make_dataclass("Other", ["data"]))


def with_a_refusal(monkeypatch):
    def refuse(*_):
        raise RuntimeError("Could not create the model")

    monkeypatch.setattr("nutpie.compile_pymc.CompiledPyMCModel._make_sampler", refuse)


def with_other_columns(monkeypatch):
    monkeypatch.setitem(nuts._STATISTICS, "renamed", nuts._STATISTICS["depth"])


def with_another_meaning(monkeypatch):
    monkeypatch.setitem(nuts._STATISTICS, "energy_error", "lp")


@pytest.mark.parametrize(
    "change",
    [
        without_the_class,
        with_other_fields,
        with_a_refusal,
        with_other_columns,
        with_another_meaning,
    ],
)
def test_pymc_stands_in_for_a_nutpie_that_has_changed(change, monkeypatch):
    model = bc.Model("real ~ x", table(), family="normal")
    compatibility.arviz()
    change(monkeypatch)
    fit, asked = model.fit("bayes", **BRIEF), model.fit("bayes", sampler="pymc", **BRIEF)
    np.testing.assert_array_equal(fit.draws, asked.draws)
    assert sum("nutpie" in note for note in fit.notes) == 1
    assert not any("nutpie" in note for note in asked.notes)


@pytest.mark.filterwarnings("ignore::bayescens.OverdispersionWarning")
def test_it_stands_in_for_both_stages_of_cut(monkeypatch):
    model = SPREAD["poisson, flags lost"][0]()
    options = {"imputation": "~ 1", "m": 4, "draws": 30, "tune": 30, "chains": 1, "seed": 1}
    usual = model.fit("cut", **options)
    without_the_class(monkeypatch)
    fit = model.fit("cut", **options)
    assert [sum("nutpie" in note for note in x.notes) for x in (usual, fit)] == [0, 1]
    assert ((usual.params - fit.params).abs() < 2 * usual.bse).all()
