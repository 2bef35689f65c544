"""The check of working models against known values, and the warning that comes of it."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, model_of
from scipy.special import expit
from scipy.stats import kstest

import bayescens as bc
from bayescens.methods import fit_design

BRIEF = {"draws": 100, "tune": 150, "chains": 1, "log_likelihood": False}
LINE = {"x": bc.GLM("~ z", "normal")}


def table(shape="normal", n=1500, level=-0.4):
    """Lose x far more often where y is high."""
    rng = np.random.default_rng(1)
    z, e = rng.standard_normal((2, n))
    x = {
        "normal": 0.5 * z + e,
        "zeros": (rng.random(n) < 0.5) * np.exp(0.3 * z + 0.7 * e),
        "curve": z**2 + 0.5 * e,
    }[shape]
    y = x / x.std() + 0.3 * z + rng.standard_normal(n)
    lost = rng.random(n) < expit(level + 2 * (y - y.mean()) / y.std())
    return pd.DataFrame({"y": y, "z": z, "x": np.where(lost, np.nan, x), "whole": x})


def quietly(model, method, **options):
    """Return the fit, and its warnings of misfit."""
    options |= {"mi": {"m": 8}, "bayes": BRIEF, "cut": {"m": 4, "chains": 1}}.get(method, {})
    fit = fit_design(model._design, method, {"seed": 1, **options})
    return fit, [str(doubt) for doubt in fit.warnings if "check_imputations" in str(doubt)]


def linear(data, formula="y ~ x + z", **arguments):
    return bc.Model(formula, data, family="normal", **arguments)


@pytest.mark.parametrize("method", ["mi", "aipw", "bayes"])
def test_a_right_model_looks_right_though_loss_follows_the_outcome(method):
    data = table()
    fit, doubts = quietly(linear(data), method, imputation=LINE)
    row = fit.check_imputations().table.iloc[0]
    assert not doubts
    assert not row["misfit"]
    # In closed form: x given y and z is a linear regression, which selection on y leaves as it is.
    known = data.dropna()
    matrix = np.column_stack([np.ones(len(known)), known["y"], known["z"]])
    errors = known["x"] - matrix @ np.linalg.lstsq(matrix, known["x"])[0]
    assert row["known"] == len(known)
    assert row["explained"] == pytest.approx(1 - errors.var() / known["x"].var(), abs=0.02)
    assert row["cover_50"] == pytest.approx(np.mean(abs(errors / errors.std()) < 0.6745), abs=0.03)
    assert row["cover_95"] == pytest.approx(np.mean(abs(errors / errors.std()) < 1.96), abs=0.015)
    assert row["shape"] < 0.04
    # Its own regression alone would have looked wrong.
    assert kstest(known["x"] - 0.5 * known["z"], "norm").statistic > 0.08


@pytest.mark.parametrize("method", ["mi", "bayes"])
def test_a_wrong_shape_warns(method):
    fit, (doubt,) = quietly(linear(table("zeros")), method, imputation={"x": "normal"})
    assert "imputation={'x': " in doubt
    assert "'empirical'" in doubt
    assert fit.check_imputations().table.loc[0, "outside"] > 0.15


def test_a_missed_curve_warns_and_the_remedy_mends_it():
    model = linear(table("curve"))
    with pytest.warns(bc.AssumptionWarning, match=r"model of 'x'.*follow 'z'.*'~ ns\(z, 4\)'"):
        wrong = model.fit("mi", imputation=LINE, m=8, seed=1)
    assert wrong.check_imputations().table.loc[0, "along"] == "z"
    assert not quietly(model, "mi", imputation={"x": bc.GLM("~ ns(z, 4)", "normal")})[1]


def test_a_misfit_that_cannot_matter_much_is_shown_but_does_not_warn():
    few, doubts = quietly(linear(table("zeros", level=-5)), "mi", imputation=LINE)
    assert few.check_imputations().table.loc[0, "misfit"]
    assert not doubts
    protected, doubts = quietly(linear(table("curve")), "aipw", imputation=LINE)
    assert protected.check_imputations().table["misfit"].tolist() == [True, False]
    assert not doubts
    (doubt,) = quietly(linear(table("curve")), "aipw", imputation=LINE, selection="~ z")[1]
    assert "selection" in doubt
    assert "imputation of x" in doubt


def test_a_selection_model_that_misses_a_curve_warns():
    data = table().assign(x=lambda d: d["whole"].mask((d["z"].abs() > 1) & (d.index % 5 > 0)))
    (doubt,) = quietly(linear(data), "ipw", selection="~ y + z")[1]
    assert "selection='~ y + ns(z, 4)'" in doubt


def test_a_missing_outcome_that_curves_in_an_auxiliary():
    data = table("curve").assign(y=lambda d: d["whole"].mask(d["z"] + d["y"] % 1 > 1))
    model = linear(data, "y ~ 1", auxiliary="z")
    assert "follow 'z'" in quietly(model, "rc", imputation="~ z")[1][0]
    assert not quietly(model, "rc", imputation=bc.Additive())[1]


def test_other_gaps_are_filled_so_that_loss_may_follow_them():
    data, rng = table(), np.random.default_rng(2)
    w, g = data["whole"] + rng.standard_normal(len(data)), rng.choice(list("abc"), len(data))
    data = data.assign(y=data["y"] + w + (g == "b"), x=data["whole"].mask(data.index % 4 == 0))
    data = data.assign(w=w.mask(data["x"] > 0.3), g=np.where(data.index % 7, g, None))
    fit, doubts = quietly(linear(data, "y ~ x + z + w + g"), "mi")
    found = fit.check_imputations().table.set_index("variable")
    assert not doubts
    assert set(found.index) == {"x", "w", "g"}
    assert (found["calibration"] < 0.15).all()
    assert found.loc[["x", "w"], "cover_95"].between(0.93, 0.97).all()


def test_an_auxiliary_helps_only_in_the_rows_that_have_it():
    data = table(n=900)
    data["a"] = data["whole"] + 0.3 * np.random.default_rng(2).standard_normal(900)
    explained = []
    for share in (0, 0.6):
        lossy = data.assign(a=data["a"].mask(data.index % 10 < 10 * share))
        fit, doubts = quietly(linear(lossy, auxiliary="a"), "mi")
        found = fit.check_imputations().table.set_index("variable")
        assert not doubts
        assert not found.loc[["x", "a"], "misfit"].any()
        explained.append(found.loc["x", "explained"])
    assert explained[0] > 0.85 > 0.75 > explained[1]


def test_random_intercepts_clusters_and_weights():
    data = table(n=900).assign(site=np.arange(900) // 6, w=1 + np.arange(900) % 3)
    data["y"] += 3 * np.random.default_rng(3).standard_normal(150)[data["site"]]
    data["x"] = data["whole"].mask(data.index % 3 == 0)
    grouped = quietly(linear(data, "y ~ x + z + (1 | site)"), "bayes")
    weighted = quietly(linear(data, cluster="site", weights="w"), "mi")
    for fit, doubts in (grouped, weighted):
        assert not doubts
        assert 0.93 < fit.check_imputations().table.loc[0, "cover_95"] < 0.98
    assert grouped[0].check_imputations().table.loc[0, "explained"] > 0.5


@pytest.mark.parametrize(
    ("method", "also_lost"),
    [("rc", 0), ("aipw", 0), ("cut", 0), ("bayes", 0), ("mi", 0), ("mi", 4), ("bayes", 4)],
)
def test_lost_flags(method, also_lost):
    data = bc.simulate.censored_logistic(600, seed=1)
    data["x2"] = data["x2"].mask(data.index % 16 < also_lost)
    fit, doubts = quietly(model_of(data), method)
    found = fit.check_imputations().table.set_index("variable")
    assert not doubts
    assert not found["misfit"].any()
    assert ("x2" in found.index) == bool(also_lost)
    assert found.loc["censored", "known"] == data["censored"].notna().sum()
    assert found.loc["censored", "explained"] > 0.1


def test_suspected_events_strata_and_totals():
    model = model_of(bc.simulate.validation_sample(600, seed=1))
    rows = [quietly(model, x)[0].check_imputations().table.iloc[0] for x in ("rc", "bayes")]
    assert rows[0]["explained"] == pytest.approx(rows[1]["explained"], abs=0.02)
    strata = quietly(linear(table()), "aipw", imputation=bc.Strata("y", bins=5))[0]
    assert 0.2 < strata.check_imputations().table.loc[0, "explained"] < 0.5
    columns = {"suspected": "visits", "validated": "cultured", "exposure": "children"}
    totals = bc.Model.from_totals("positive ~ vaccine", data := bc.datasets.influenza(), **columns)
    assert totals.fit("aipw").check_imputations().table.loc[0, "known"] == data["cultured"].sum()


def test_a_loaded_fit_gives_the_same_and_the_report_shows_it(tmp_path):
    fit = quietly(linear(table("zeros", n=400)), "mi", imputation=LINE)[0]
    fit.save(tmp_path / "fit.nc")
    check = bc.load(tmp_path / "fit.nc").check_imputations()
    pd.testing.assert_frame_equal(check.table, fit.check_imputations().table)
    assert "misfits" in check.plot("x").axes[0].get_title("left")
    with pytest.raises(ValueError, match="No model of 'y'"):
        check.plot("y")
    bc.report(fit, tmp_path / "fit.html")
    assert "cover_95" in (tmp_path / "fit.html").read_text()


def test_every_fit_of_the_last_release_can_be_checked():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.BayescensWarning)
        fits = bc.load(DATA / "saved" / "spread-0.1.1.nc").fits
    for label, fit in fits.items():
        check = fit.check_imputations()
        assert len(check.table) or check.notes, label
        assert np.isfinite(check.table["calibration"].to_numpy(float)).all(), label


def test_a_tilt_and_a_fit_without_working_models_are_explained():
    tilted, doubts = quietly(linear(table(n=400)), "mi", tilt=2.0)
    assert not doubts
    assert "leaves out the tilt" in str(tilted.check_imputations())
    check = linear(table(n=400)).fit("cc").check_imputations()
    assert check.table.empty
    assert "no working model" in str(check)
