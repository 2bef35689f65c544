"""Multiple imputation: what it pools, its draws in small samples, and its tests."""

import numpy as np
import pandas as pd
import pytest
from helpers import influenza, reference_model
from scipy import stats

import bayescens as bc
from bayescens.core.numerics.newton import Penalty
from bayescens.core.numerics.parameter_draws import draw_point
from bayescens.frequentist.variance.freedom import Freedom
from bayescens.methods import fit_design


def unequal(n=1000, lost=0.05):
    rng = np.random.default_rng(1)
    x, t = rng.normal(size=n), 1 * (np.arange(n) % 5 == 0)
    y = x + (1 + 2 * t) * rng.normal(size=n)
    region = rng.choice(list("abcd"), n)
    return pd.DataFrame(
        {"x": np.where(rng.random(n) < lost, np.nan, x), "t": t, "y": y, "region": region}
    )


def test_it_pools_each_imputations_robust_variance(tmp_path):
    fit = bc.Model("y ~ x + t + region", unequal(200, 0.3), family="normal").fit("mi", m=8, seed=1)
    each = [
        bc.Model("y ~ x + t + region", d, family="normal").fit("cc") for d in fit.imputations(8)
    ]
    between = (1 + 1 / 8) * np.var([f.params for f in each], axis=0, ddof=1)[:-1]
    total = np.mean([f.bse**2 for f in each], axis=0)[:-1] + between
    np.testing.assert_allclose(fit.bse[:-1] ** 2, total, rtol=1e-6)
    np.testing.assert_allclose(fit.missing_information[:-1], between / total, rtol=1e-5)
    assert fit.summary().table["missing_information"].equals(fit.missing_information)
    fit.save(tmp_path / "fit.nc")
    for copy in (fit, bc.load(tmp_path / "fit.nc")):
        assert copy.wald_test("x").pvalue == pytest.approx(fit.pvalues["x"], rel=1e-2)
        assert copy.wald_test("region").pvalue == pytest.approx(fit.wald_test("region").pvalue)
        assert copy.missing_information.equals(fit.missing_information)


def test_unequal_variances_get_the_standard_error_of_complete_cases():
    model = bc.Model("y ~ x + t", unequal(), family="normal")
    assert model.fit("mi", m=10, seed=1).bse["t"] == pytest.approx(
        model.fit("cc").bse["t"], rel=0.06
    )
    with pytest.warns(bc.VarianceWarning, match="'t' should be up to 1.[5-9] times"):
        model.fit("mi", variance="rubin", m=10, seed=1)


@pytest.mark.filterwarnings("ignore::bayescens.OverdispersionWarning")
def test_one_lost_cell_changes_next_to_nothing():
    rng = np.random.default_rng(1)
    x = rng.normal(size=500)
    data = pd.DataFrame({"x": x, "y": rng.poisson(np.exp(3 + 0.3 * x) * rng.gamma(1, 1, 500))})
    data.loc[0, "x"] = np.nan
    model = bc.Model("y ~ x", data, family="poisson")
    pooled, complete = model.fit("mi", m=10, seed=1), model.fit("cc")
    np.testing.assert_allclose(pooled.bse, complete.bse, rtol=0.03)
    np.testing.assert_allclose(pooled.summary().table.df, complete.summary().table.df, rtol=0.1)


def test_missing_information_is_the_share_lost_when_nothing_predicts_it():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"y": np.where(np.arange(2000) % 5 < 2, np.nan, rng.normal(size=2000))})
    model = bc.Model("y ~ 1", data, family="normal")
    for variance in ("robust", "rubin"):
        fit = model.fit("mi", m=300, variance=variance, seed=1)
        assert fit.missing_information["Intercept"] == pytest.approx(0.4, abs=0.06)
    assert model.fit("ipw").missing_information is None
    assert not bc.Model("y ~ 1", data.dropna(), family="normal").fit("mi").missing_information.any()


def test_it_advises_on_m_only_where_monte_carlo_error_matters():
    model = bc.Model("y ~ x", unequal(200, 0.6), family="normal")
    assert any("With m=5, the Monte Carlo" in note for note in model.fit("mi", m=5, seed=1).notes)
    assert not reference_model("censored").fit("mi", seed=1).notes


def test_draws_of_a_normal_model_have_the_spread_of_its_exact_posterior():
    rng, n, draws = np.random.default_rng(1), 12, []
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=list("yabc"))
    design = bc.Model("y ~ a + b + c", data, family="normal")._design
    rows, x = design.regression.rows(design.table), np.column_stack([np.ones(n), data[list("abc")]])
    start, flat = rows.start(np.ones(n)), np.zeros((5, 5))
    for _ in range(4000):
        point = draw_point(
            rows, np.ones(n), rng.exponential(size=n), start, Penalty(flat, start), rng
        )
        draws.append(design.regression.to_natural(design.regression.basis @ point))
    draws, squares = np.array(draws), np.linalg.lstsq(x, data.y)[1]
    assert stats.kstest(squares / draws[:, -1] ** 2, "chi2", (n - 4,)).pvalue > 0.001
    # Each coefficient follows its own residuals, so it is the mean over directions that agrees.
    spread = np.trace(np.cov(draws[:, :-1], rowvar=False) @ x.T @ x) / 4
    assert spread == pytest.approx(squares[0] / (n - 6), rel=0.15)


@pytest.mark.parametrize("m", [3, 5, 20, 50])
def test_the_pooled_f_test_holds_its_level(m):
    """Seven estimates that have each lost half their information, and no true effect."""
    rng, rejected = np.random.default_rng(m), []
    for _ in range(2000):
        each = np.sqrt(2) * rng.normal(size=7) + rng.normal(size=(m, 7))
        between = (1 + 1 / m) * np.cov(each, rowvar=False)
        f, df = Freedom(between=between, m=m).test(
            np.inf, np.eye(7), np.eye(7) + between, each.mean(0)
        )
        rejected.append(stats.f.sf(f, 7, df) < 0.05)
    assert 0.03 < np.mean(rejected) < 0.07


def test_intervals_cover_with_25_rows_and_two_kinds_of_gap():
    rng, covered = np.random.default_rng(1), {"cc": [], "mi": []}
    for seed in range(30):
        data = pd.DataFrame(rng.normal(size=(25, 5)), columns=list("yxabc"))
        for name, count in (("x", 9), ("y", 10)):
            data.loc[rng.choice(25, count, replace=False), name] = np.nan
        design = bc.Model("y ~ x + a + b + c", data, family="normal")._design
        if design.complete.sum() > 6:
            for method, options in (("cc", {}), ("mi", {"m": 5, "thin": 4, "seed": seed})):
                covered[method] += list(fit_design(design, method, options).pvalues[:5] > 0.05)
    assert all(np.mean(found) > 0.9 for found in covered.values())  # of about 150 intervals


@pytest.mark.parametrize("lost", ["x", "y"])
def test_a_factor_of_eight_levels_with_no_effect_gets_uniform_p_values(lost):
    rng, pvalues = np.random.default_rng(1), []
    for seed in range(60):
        data = pd.DataFrame({"x": rng.normal(size=160), "g": list("abcdefgh") * 20})
        data["y"] = data.x + rng.normal(size=160)
        data[lost] = data[lost].mask(rng.random(160) < 0.4)
        design = bc.Model("y ~ x + g", data, family="normal")._design
        pvalues.append(fit_design(design, "mi", {"m": 3, "seed": seed}).wald_test("g").pvalue)
    assert np.mean(np.less(pvalues, 0.05)) < 0.14  # three Monte Carlo errors above 5%
    assert stats.kstest(pvalues, "uniform").pvalue > 0.001


def test_a_row_of_totals_is_not_taken_for_one_event_of_high_leverage():
    """Its draws are a Bayesian bootstrap of the events, with the result that 0.1.0 gave."""
    pooled = influenza().fit("mi", seed=1)
    found = [pooled.params["vaccine"], pooled.bse["vaccine"]]
    np.testing.assert_allclose(found, [-1.8477, 0.4678], atol=1e-4)
