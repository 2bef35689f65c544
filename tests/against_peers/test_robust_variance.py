"""The default variance against R's values, its definition written out, and tables that broke."""

import json
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, reference
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayescens as bc
from bayescens.methods import fit_design

R = json.loads((DATA / "robust.json").read_text())  # from tests/pinned_robust.R
TERMS = "x + arm + region"
IN_R = ["Intercept", "x", "arm", *(f"region[T.{name}]" for name in ("north", "south", "west"))]
close = partial(np.testing.assert_allclose, rtol=1e-5)
overdispersed = pytest.mark.filterwarnings("ignore::bayescens.OverdispersionWarning")


def clinics(outcome="y", terms=TERMS, family="normal", **design):
    return bc.Model(f"{outcome} ~ {terms}", reference("robust"), family=family, **design)


def df_of(fit):
    return fit.summary().table["df"]


@overdispersed
@pytest.mark.parametrize(
    ("case", "arguments"),
    {
        "rows": {},
        "weighted_rows": {"weights": "w"},
        "clusters": {"cluster": "clinic"},
        "weighted_clusters": {"cluster": "clinic", "weights": "w"},
        "poisson": {"outcome": "count", "family": "poisson"},
        "logistic": {"outcome": "yes", "family": "bernoulli"},
    }.items(),
)
def test_equals_clubsandwich(case, arguments):
    fit, expected = clinics(**arguments).fit("cc"), R["club"][case]
    close(fit.params[IN_R], expected["params"])
    close(fit.bse[IN_R], expected["bse"])
    close(df_of(fit)[IN_R], expected["df"])
    close(fit.pvalues[IN_R], expected["p"], atol=1e-8)
    test = fit.wald_test("region")
    close(
        [test.df, test.f, test.denominator_df, test.pvalue],
        [3, expected["f"], expected["denominator_df"], expected["joint_p"]],
    )


@overdispersed
def test_clustered_counts_are_near_clubsandwich():
    """CR2 is one of several matrix roots, and for a GLM clubSandwich takes another."""
    fit = clinics("count", family="poisson", cluster="clinic").fit("cc")
    close(fit.bse[IN_R], R["poisson_clusters"]["bse"], rtol=0.02)
    close(df_of(fit)[IN_R], R["poisson_clusters"]["df"], rtol=0.02)


def test_equals_estimatr_with_weights_and_with_a_term_for_each_cluster():
    limits = clinics(cluster="clinic", weights="w").fit("cc").conf_int().loc[IN_R]
    close(limits.T, [R["estimatr"]["lower"], R["estimatr"]["upper"]])
    with pytest.warns(bc.VarianceWarning, match="A single cluster decides") as raised:
        fit = clinics(terms="x + C(clinic)", cluster="clinic").fit("cc")
    assert "'x'" not in str(raised[0].message)
    close([fit.bse["x"], df_of(fit)["x"]], [R["within"]["bse"], R["within"]["df"]])


def test_predictions_and_effects_get_their_own_degrees_of_freedom(tmp_path):
    fit = clinics(cluster="clinic").fit("cc")
    fit.save(tmp_path / "fit.nc")
    new = pd.DataFrame({"x": [0.2, 6], "arm": [0, 1], "region": ["east", "west"]})
    for copy in (fit, bc.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        found = copy.predict(new, interval=True)
        close([found.lower, found.upper], [R["predicted"]["lower"], R["predicted"]["upper"]])
        effect = copy.marginal_effects().loc["region: west - east"]
        close(effect[["lower", "upper"]], fit.conf_int().loc["region[T.west]"])


SURVEYS = {
    "nested": {"cluster": "psu", "strata": "stratum", "weights": "w"},
    "finite": {"outcome": "count", "family": "poisson", "cluster": "psu", "strata": "stratum"}
    | {"weights": "w", "fpc": "clinics"},
    "rows": {"outcome": "yes", "family": "bernoulli", "strata": "stratum", "fpc": "people"},
    "lonely": {"cluster": "clinic", "strata": "lonely", "weights": "w"},
    "domain": {"outcome": "partial", "cluster": "psu", "strata": "stratum"}
    | {"weights": "w", "fpc": "clinics"},
}


@overdispersed
@pytest.mark.parametrize("case", SURVEYS)
def test_equals_svyglm(case):
    fit, expected = (
        clinics(terms="x", **SURVEYS[case]).fit("cc", variance="sandwich"),
        R["survey"][case],
    )
    close(fit.params[:2], expected["params"])
    close(fit.bse[:2], expected["bse"])
    assert (df_of(fit) == expected["df"]).all()
    assert any("single cluster" in note for note in fit.notes) == (case == "lonely")


def test_a_survey_keeps_its_usual_variance_unless_few_units_decide_a_term():
    model = clinics(terms="x", **SURVEYS["rows"])
    close(model.fit("cc").bse, R["survey"]["rows"]["bse"])
    model = clinics(**SURVEYS["nested"])
    fit, term = model.fit("cc"), "region[T.west]"
    assert any(term in note and "variance='sandwich'" in note for note in fit.notes)
    assert df_of(fit)[term] < df_of(fit).max() <= 12
    with pytest.raises(bc.UnsupportedError, match="strata= or fpc="):
        model.fit("cc", small_sample=True)


def written_out(x, y, w, cluster):
    """CR2 and its degrees of freedom for weighted least squares, with n by n matrices."""
    pull = np.linalg.solve(x.T @ (w[:, None] * x), x.T * w)
    rest = np.eye(len(y)) - x @ pull
    terms = []
    for rows in (cluster == label for label in np.unique(cluster)):
        sizes, axes = np.linalg.eigh(rest[rows] @ rest[rows].T)
        terms.append(pull[:, rows] @ axes / np.sqrt(sizes) @ axes.T @ rest[rows])
    terms = np.array(terms)
    products = np.einsum("gpi,hpi->pgh", terms, terms)
    df = np.einsum("pgg->p", products) ** 2 / (products**2).sum(axis=(1, 2))
    return np.sqrt(((terms @ y) ** 2).sum(axis=0)), df


@given(st.integers(0, 10**6), st.integers(12, 70), st.integers(6, 12), st.booleans())
def test_equals_its_definition(seed, n, clusters, clustered):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {"x": rng.lognormal(size=n), "z": rng.normal(size=n), "y": rng.normal(size=n)}
    )
    data["w"], data["g"] = rng.uniform(1, 6, n), rng.permutation(n) % (clusters if clustered else n)
    cluster = "g" if clustered else None
    fit = bc.Model("y ~ x + z", data, family="normal", weights="w", cluster=cluster).fit("cc")
    x = np.column_stack([np.ones(n), data.x, data.z])
    errors, df = written_out(x, *data[["y", "w", "g"]].to_numpy().T)
    close(fit.bse[:3], errors)
    close(df_of(fit)[:3], df)


def test_many_rows_keep_the_degrees_of_freedom_of_a_small_level():
    rng, n = np.random.default_rng(1), 60_000
    data = pd.DataFrame({"y": rng.normal(size=n), "rare": np.arange(n) < 4})
    fit = bc.Model("y ~ rare", data, family="normal").fit("cc")
    close(df_of(fit).iloc[1], 3, rtol=1e-3)
    found = fit.predict(interval=True)
    quantiles = ((found.upper - found.estimate) / found.se).iloc[[0, -1]]
    close(quantiles, stats.t.ppf(0.975, [3, n]), rtol=1e-3)


@pytest.mark.parametrize("method", ["cc", "mi", "aipw"])
def test_a_two_by_two_table_has_woolfs_standard_error(method):
    table = pd.DataFrame({"y": [10, 14], "arm": [0, 1]})
    fit = bc.Model("y ~ arm", table, family="binomial", trials=100).fit(method)
    error = np.sqrt(1 / 10 + 1 / 90 + 1 / 14 + 1 / 86)
    close(fit.bse["arm"], error)
    close(fit.pvalues["arm"], 2 * stats.norm.sf(fit.params["arm"] / error))


def test_equal_counts_in_a_cell_are_not_taken_as_certainty():
    table = pd.DataFrame({"y": [3, 3, 7, 7], "arm": [0, 0, 1, 1]})
    close(
        bc.Model("y ~ arm", table, family="poisson").fit("cc").bse["arm"], np.sqrt(1 / 6 + 1 / 14)
    )


def one_patient(lost=None):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.normal(size=200), "site": ["a"] * 120 + ["b"] * 79 + ["c"]})
    data["y"] = data.x + rng.normal(size=200)
    if lost:
        data.loc[:179:3, lost] = np.nan
    return bc.Model("y ~ x + site", data, family="normal")


@pytest.mark.parametrize(
    ("method", "lost"),
    [("cc", None), ("rc", "y"), *((m, c) for m in ("mi", "ipw", "aipw") for c in "xy")],
)
def test_a_level_with_one_row_gets_the_models_variance(method, lost):
    fit = one_patient(lost).fit(method, seed=1)
    close(fit.bse["site[T.c]"], fit.params["sigma"], rtol=0.08)


@pytest.mark.parametrize(
    "options", [{"variance": "sandwich"}, {"variance": "hc3"}, {"small_sample": True}], ids=str
)
def test_the_unadjusted_variances_warn_where_they_collapse(options):
    with pytest.warns(bc.VarianceWarning, match=r"So few rows decide 'site\[T.c\]' that"):
        assert one_patient().fit("cc", **options).bse["site[T.c]"] < 0.15
    assert not clinics(terms="x + arm").fit("cc", **options).warnings


def test_one_treated_cluster_warns_and_is_not_taken_for_many_rows():
    rng, group, covered = np.random.default_rng(1), np.repeat(np.arange(60), 10), []
    for _ in range(100):
        y = rng.normal(size=60)[group] + rng.normal(size=600)
        data = pd.DataFrame({"y": y, "g": group, "treated": 1 * (group == 0)})
        with pytest.warns(bc.VarianceWarning, match="A single cluster decides 'treated'"):
            fit = bc.Model("y ~ treated", data, family="normal", cluster="g").fit("cc")
        covered.append(fit.pvalues["treated"] > 0.05)
    assert np.mean(covered) > 0.88  # three Monte Carlo errors below 95%


@pytest.mark.parametrize(
    ("hypothesis", "pattern"),
    [
        ("region", r"^region[^:]*$"),
        ("C(stratum)", "stratum"),
        ("stratum", "stratum"),
        ("poly(x, 2)", "poly"),
        ("x", "poly"),
        ("w:region = 0", ":"),
        ("region:w, arm", ":|arm"),
        (["arm", "x"], "arm|poly"),
    ],
    ids=str,
)
def test_a_terms_name_stands_for_all_its_coefficients(hypothesis, pattern):
    fit = clinics(terms="poly(x, 2) + C(stratum) + arm + region * w").fit("cc")
    listed = [{name: 1} for name in fit.params.filter(regex=pattern).index]
    test, expected = fit.wald_test(hypothesis), fit.wald_test(listed)
    close(
        [test.df, test.statistic, test.pvalue], [len(listed), expected.statistic, expected.pvalue]
    )
    with pytest.raises(ValueError, match="only be tested against 0"):
        fit.wald_test("region = 1")


def test_a_table_with_a_row_to_spare_does_not_trust_its_one_residual():
    table = pd.DataFrame({"arm": [0, 1, 0, 1], "sex": [0, 0, 1, 1], "y": [10, 14, 20, 27]})
    model = bc.Model("y ~ arm + sex", table, family="binomial", trials=100)
    close(model.fit("cc").conf_int(), model.fit("cc", variance="model").conf_int())


def test_a_test_of_many_levels_keeps_its_degrees_of_freedom_past_the_exact_sums(monkeypatch):
    data = pd.DataFrame(
        {"g": np.repeat(np.arange(20), 4), "y": np.random.default_rng(1).normal(size=80)}
    )
    model = bc.Model("y ~ C( g )", data, family="normal")
    exact = model.fit("cc")
    expected = exact.wald_test("C(g)").denominator_df
    monkeypatch.setattr("bayescens.frequentist.variance.satterthwaite._PRODUCTS", 0)
    bounded = model.fit("cc")
    close(bounded.wald_test("g").denominator_df, expected)
    close(df_of(bounded)[:-1], df_of(exact)[:-1])


@pytest.mark.parametrize("method", ["rc", "mi", "ipw", "aipw"])
@pytest.mark.parametrize("seen", [1, 3])
def test_a_few_rows_that_stand_for_many_are_not_taken_for_many(method, seen):
    """The mean's error is nearly all that of the cell in which so few of 20 rows are seen."""
    rng, covered, errors = np.random.default_rng(1), [], []
    for seed in range(60):
        y = np.where(np.arange(100) < 80 + seen, rng.normal(size=100), np.nan)
        data = pd.DataFrame({"y": y, "site": ["a"] * 80 + ["b"] * 20})
        design = bc.Model("y ~ 1", data, family="normal", auxiliary="site")._design
        fit = fit_design(design, method, {"seed": seed} | ({"m": 20} if method == "mi" else {}))
        covered.append(fit.pvalues["Intercept"] > 0.05)
        errors.append(fit.bse["Intercept"] ** 2)
    assert np.mean(errors) == pytest.approx(0.8**2 / 80 + 0.2**2 / seen, rel=0.25)
    assert np.mean(covered) > 0.86  # three Monte Carlo errors below 95%


@pytest.mark.parametrize("method", ["cc", "mi", "ipw", "aipw"])
def test_a_census_has_only_the_error_of_its_gaps(method):
    data = pd.DataFrame(np.random.default_rng(1).normal(size=(400, 2)), columns=["x", "y"])
    whole = bc.Model("y ~ x", data, family="normal", fpc=400).fit(method)
    assert not whole.bse.any()
    with pytest.raises(ValueError, match="no sampling error"):
        whole.wald_test("x")
    lossy = data.assign(x=data.x.mask(data.index < 120))
    fit = bc.Model("y ~ x", lossy, family="normal", fpc=400).fit(method, seed=1)
    close(np.diff(fit.conf_int().loc["x"]), 2 * 1.96 * np.sqrt(1 / 280 - 1 / 400), rtol=0.3)
