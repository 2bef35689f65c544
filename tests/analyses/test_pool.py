"""Rubin's rules, against R's mice, and on every kind of result that they may be given."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import bayescens as bc

DATA = Path(__file__).parent.parent / "data"
MICE = json.loads((DATA / "pooling.json").read_text())
FRAMES = [
    frame.reset_index(drop=True).assign(clinic=np.arange(60) // 5)
    for _, frame in pd.read_csv(DATA / "pooling.csv").groupby("imputation")
]


def ours(formula, family, **options):
    return lambda d: bc.Model(formula, d, family=family).fit("cc", **options)


def linear(frame):
    return smf.ols("y ~ region + x", frame).fit()


@pytest.mark.parametrize(
    ("case", "analyse", "options"),
    [
        ("linear", linear, {}),
        ("large_sample", linear, {"df": np.inf}),
        ("poisson", lambda d: smf.poisson("count ~ region + x", d).fit(disp=0), {}),
        ("logistic", lambda d: smf.logit("yes ~ region + x", d).fit(disp=0), {}),
        ("poisson", ours("count ~ region + x", "poisson", variance="model"), {}),
        ("logistic", ours("yes ~ region + x", "bernoulli", variance="model"), {}),
    ],
)
def test_it_equals_mice(case, analyse, options):
    pooled = bc.pool(map(analyse, FRAMES), **options)
    found = pooled.table.set_index("term").join(pooled.variances)
    found = found.rename(columns={"within": "ubar", "between": "b", "total": "t"})
    for name, values in MICE[case].items():
        assert_allclose(found[name], values, rtol=1e-6, err_msg=name)
    assert_allclose(pooled.missing_information, MICE[case]["lambda"], rtol=1e-6)
    assert_allclose(np.diag(pooled.cov_params()), MICE[case]["t"], rtol=1e-6)


def test_a_whole_term_has_mices_d1_and_one_contrast_its_own_row():
    pooled = bc.pool(map(linear, FRAMES))
    assert pooled.wald_test("region").f == pytest.approx(MICE["d1"]["F.value"])
    one = pooled.wald_test("x")
    assert one.pvalue == pytest.approx(MICE["linear"]["p"][3], rel=1e-6)
    assert one.table["lower"].iloc[0] == pytest.approx(MICE["linear"]["lower"][3])


def test_arrays_tables_and_other_orders_give_the_same():
    fits = [linear(frame) for frame in FRAMES]
    arrays = bc.pool(sm.OLS(fit.model.endog, fit.model.exog).fit() for fit in fits)
    assert list(arrays.params.index) == ["const", "x1", "x2", "x3"]
    tables = [pd.DataFrame({"estimate": fit.params, "se": fit.bse}) for fit in fits]
    tables[2] = tables[2][::-1]
    by_table = bc.pool(dict(enumerate(tables)), df=56)
    for pooled in (arrays, by_table):
        assert_allclose(pooled.conf_int()[0], MICE["linear"]["lower"])
    with pytest.raises(ValueError, match="do not give the covariance"):
        by_table.wald_test("region")
    assert "| x |" in by_table.to_markdown()


def test_sigma_is_pooled_as_a_logarithm():
    fits = list(map(ours("y ~ x", "normal"), FRAMES))
    pooled, sigmas = bc.pool(fits), np.array([fit.params["sigma"] for fit in fits])
    within = np.mean([fit.bse["sigma"] ** 2 for fit in fits] / sigmas**2)
    total = within + 7 / 6 * np.log(sigmas).var(ddof=1)
    assert pooled.params["sigma"] == pytest.approx(np.exp(np.log(sigmas).mean()))
    assert pooled.bse["sigma"] == pytest.approx(pooled.params["sigma"] * total**0.5)
    assert pooled.conf_int(1e-12).loc["sigma", 0] > 0
    assert np.isnan(pooled.pvalues["sigma"])


def test_posteriors_agree_with_the_likelihoods():
    models = [bc.Model("count ~ x", frame, family="poisson") for frame in FRAMES[:3]]
    posterior = bc.pool(model.fit(seed=1, cores=1, progressbar=False) for model in models)
    likelihood = bc.pool(model.fit("cc", variance="model") for model in models)
    assert_allclose(posterior.bse, likelihood.bse, rtol=0.1)
    assert ((posterior.params - likelihood.params).abs() < 0.2 * likelihood.bse).all()
    assert "as if it were normal" in str(posterior)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("analyse", "df", "size"),
    [
        (lambda d: smf.mixedlm("y ~ x", d, groups="clinic").fit(), 58, 2),
        (lambda d: smf.gee("y ~ x", "clinic", d).fit(), 11, 2),
        (lambda d: smf.ols("y ~ x", d).fit("pinv", "cluster", {"groups": d["clinic"]}), 11, 2),
        (lambda d: smf.phreg("np.exp(y) ~ x", d, status=1 * (d.index < 40)).fit(), 39, 1),
        (lambda d: sm.MNLogit(d["region"], sm.add_constant(d["x"])).fit(disp=0), 56, 4),
    ],
)
def test_other_models_of_statsmodels(analyse, df, size):
    fits = list(map(analyse, FRAMES))
    pooled = bc.pool(fits)
    params, errors = (
        np.array([np.ravel(getattr(fit, name), "F")[:size] for fit in fits])
        for name in ("params", "bse")
    )
    assert_allclose(pooled.params, params.mean(axis=0))
    assert_allclose(pooled.bse**2, (errors**2).mean(axis=0) + 7 / 6 * params.var(axis=0, ddof=1))
    assert_allclose(pooled.df, bc.pool(fits, df=df).df)
    assert pooled.params.index[-1] == ("c: x" if size == 4 else "x")


def test_a_level_that_one_frame_lacks():
    lacking = FRAMES[0].assign(region=FRAMES[0]["region"].replace("c", "a"))
    with pytest.raises(ValueError, match=r"Results 1 and 2 differ in the terms 'region\[T.c\]'"):
        bc.pool(map(linear, [lacking, *FRAMES[1:]]))
    # Declared but empty, it gets from statsmodels an estimate of 0 with no error.
    lacking["region"] = pd.Categorical(lacking["region"], ["a", "b", "c"])
    with pytest.warns(bc.VarianceWarning, match=r"In 1 of 6 results, 'region\[T.c\]' is not"):
        pooled = bc.pool(map(linear, [lacking, *FRAMES[1:]]))
    assert pooled.table.set_index("term").isna().all(axis=1).tolist() == [False, False, True, False]
    assert 0 < pooled.wald_test("x").pvalue < 1


def test_what_cannot_be_pooled_is_refused():
    fit = linear(FRAMES[0])
    for results, error, message in [
        (fit, TypeError, "list of results"),
        ([fit], ValueError, "at least two"),
        ([], ValueError, "at least two"),
        (FRAMES, TypeError, "analyse each first"),
        ([fit.model] * 2, TypeError, r"fit\(\) first"),
        ([fit, smf.ols("count ~ region + x", FRAMES[1]).fit()], ValueError, "same analysis"),
    ]:
        with pytest.raises(error, match=message):
            bc.pool(results)


def test_what_a_reader_should_know_is_noted():
    def notes(analyse):
        return " ".join(bc.pool(map(analyse, FRAMES)).notes)

    assert "identical" in notes(lambda d: smf.ols("count ~ yes", d).fit())
    assert "different rows" in notes(lambda d: linear(d[d["x"] > -0.5]))
    assert "learnt from each frame" in notes(ours("y ~ poly(x, 2)", "normal"))
    assert "learnt" not in notes(ours("y ~ x + poly(count, 2)", "normal"))
    assert "Monte Carlo error" in notes(linear)
