"""Formulas as R reads them, their doubts, and their faults."""

import json
import re
import warnings

import formulaic
import numpy as np
import pandas as pd
import pytest
from helpers import DATA, SHORT_CHAINS, assert_recovers, assert_same_fit, reference
from hypothesis import given, settings
from hypothesis import strategies as st

import bayescens as bc
from bayescens.core.formula.parsing import parse
from bayescens.core.formula.terms import Terms
from bayescens.core.tables.table import Table

# Made by formula_values.R.
FROM_R = json.loads((DATA / "formulas.json").read_text())
TABLE = reference("formulas")
NEW = TABLE[:6].assign(
    k=[4, 6, 8] * 2, x=[-9, -2, 0, 0.3, 2, 7], **{"alk.phos": [1, 20, 50, 90, 300, 9000]}
)


def options_of(method):
    return {"seed": 1} | {
        "mi": {"m": 5},
        "bayes": {"draws": 200, "tune": 200, "chains": 2, "log_likelihood": False},
    }.get(method, {})


def with_gaps(*columns, n=400):
    rng = np.random.default_rng(1)
    x, t = rng.normal(size=n), rng.uniform(1, 3, n)
    data = pd.DataFrame({"x": x, "t": t, "y": np.exp(0.5 * x + 0.5 * rng.normal(size=n))})
    data["count"], data["event"] = rng.poisson(t * np.exp(0.3 * x)), x + t > rng.logistic(2, 1, n)
    data["shifted"], data["a"] = np.log(data.y) + 500 * t, np.log(data.y) + rng.normal(size=n)
    return data.astype(float).assign(**{c: data[c].mask(rng.random(n) < 0.25) for c in columns})


@pytest.mark.parametrize("case", FROM_R, ids=lambda case: case["formula"])
def test_estimates_and_predictions_are_those_of_r(case, tmp_path):
    fit = bc.Model(case["formula"], TABLE, family=case["family"]).fit("cc", variance="model")
    np.testing.assert_allclose(fit.params.drop("sigma", errors="ignore"), case["params"], 1e-6)
    np.testing.assert_allclose(fit.predict(NEW), case["predicted"], 1e-6, 1e-9)
    if re.search(r"\.( |$)|offset|^\w+\(", case["formula"]):
        fit.save(tmp_path / "fit.nc")
        np.testing.assert_allclose(bc.load(tmp_path / "fit.nc").predict(NEW), fit.predict(NEW))


SUMS = st.recursive(
    st.sampled_from("abcde"),
    lambda inner: (
        st.tuples(inner, st.sampled_from([*"++-*:/", " %in% "]), inner).map("".join)
        | st.tuples(inner, st.sampled_from(["", "**2", "^3"])).map("({0[0]}){0[1]}".format)
    ),
    max_leaves=8,
)


@settings(max_examples=200)
@given(st.sampled_from(["", "0 + ", "-1 + "]), SUMS, st.sampled_from(["", " - 1", " + 1"]))
def test_terms_and_their_order_are_those_of_formulaic(before, text, after):
    text = f"{before}f + {text}{after}"
    try:
        terms = formulaic.Formula(text)
    except TypeError:  # it cannot nest within nothing, as in (a - a)/b
        return
    expected = [[f.expr for f in term.factors if f.expr != "1"] for term in terms]
    assert [[name for name, _ in term] for term in parse(text).terms] == expected


@settings(max_examples=100)
@given(
    st.sampled_from(["0", "1"]),
    st.lists(st.lists(st.sampled_from("abcdxz"), min_size=1, max_size=4, unique=True), max_size=4),
)
def test_columns_and_their_names_are_those_of_formulaic(intercept, terms):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({name: pd.Categorical(rng.choice(list("uvw"), 30)) for name in "abcd"})
    data = data.assign(x=rng.random(30), z=rng.random(30))
    text = " + ".join([intercept, *map(":".join, terms), "z"])
    ours, expected = Terms(parse(text), Table(data)), formulaic.model_matrix(text, data)
    assert ours.names == list(expected.columns)
    np.testing.assert_allclose(ours.matrix(Table(data)), expected)


def test_a_dot_leaves_out_the_columns_that_have_other_roles():
    data = with_gaps("count").drop(columns=["y", "shifted"])
    data = data.assign(w=1.0, site=np.arange(400) % 50, flag=0, z=data.x**2)
    roles = {"auxiliary": "a", "weights": "w", "cluster": "site", "censored": "flag"}
    model = bc.Model("count ~ . + offset(log(t))", data, family="zip", inflation="~ . - z", **roles)
    assert model._design.names == [
        *("Intercept", "x", "event", "z", "inflate_Intercept", "inflate_x", "inflate_event")
    ]
    assert "count ~ x + event + z + offset(log(t))" in str(model)
    grouped = bc.Model("count ~ . + (1 | site)", data[["count", "x", "site"]], family="poisson")
    assert grouped._design.names == ["Intercept", "x", "sd_site"]


@pytest.mark.filterwarnings(SHORT_CHAINS)
@pytest.mark.parametrize("gaps", [("y",), ("x",), ("x", "y")])
def test_a_transformed_outcome_fits_as_a_stored_one(gaps):
    data = with_gaps(*gaps)
    model = bc.Model("log(y) ~ x", data, family="gaussian", auxiliary="a")
    stored = bc.Model("y ~ x", data.assign(y=np.log(data.y)), family="normal", auxiliary="a")
    assert model.methods == stored.methods
    for method in model.methods:
        fit, expected = (m.fit(method, **options_of(method)) for m in (model, stored))
        assert_same_fit(fit, expected)
        if method in ("mi", "bayes"):
            completed, logged = fit.imputations(1)[0], expected.imputations(1)[0]
            pd.testing.assert_frame_equal(completed, logged.assign(y=np.exp(logged.y)))
            assert completed.y[data.y.notna()].equals(data.y.dropna())
    assert fit.predict().name == "log(y)"
    assert "log(y), which is the scale" in str(fit)


@pytest.mark.parametrize(
    ("outcome", "family", "function", "is_added"),
    [
        ("log10(y + 1)", "normal", lambda d: np.log10(d.y + 1), False),
        ("log(y / (20 - y))", "normal", lambda d: np.log(d.y / (20 - d.y)), False),
        ("t - y", "normal", lambda d: d.t - d.y, False),
        ("1 / y", "gamma", lambda d: 1 / d.y, False),
        ("count + 1", "poisson", lambda d: d["count"] + 1, False),
        ("event == 0", "binomial", lambda d: d.event == 0, False),
        ("sqrt(count)", "normal", lambda d: np.sqrt(d["count"]), True),
        ("y > 1", "binomial", None, True),
        ("abs(y - 1)", "gamma", None, True),
        ("y - count", "normal", None, True),
    ],
)
def test_imputations_return_to_the_scale_of_the_column(outcome, family, function, is_added):
    data = with_gaps("y", "count", "event")
    with warnings.catch_warnings(action="ignore", category=bc.OverdispersionWarning):
        fit = bc.Model(f"{outcome} ~ x + t", data, family=family).fit("mi", m=2, seed=1)
    completed, drawn = fit.imputations(1)[0], next(fit._imputed_columns(1, fit._generator(None)))
    assert list(completed) == [*data, *[outcome] * is_added]
    assert (f"{outcome!r}" in str(fit)) == is_added
    if is_added:
        np.testing.assert_array_equal(completed[outcome], drawn[outcome])
    if function is None:
        pd.testing.assert_frame_equal(completed[list(data)], data)
    else:  # no count has a negative root, and 0 is the nearest
        expected = np.maximum(drawn[outcome], 0) if is_added else drawn[outcome]
        np.testing.assert_allclose(function(completed).astype(float), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("log(y) ~ y", {}, "'y' describes the outcome"),
        ("y - x ~ x", {}, "'x' describes the outcome"),
        ("log(y) ~ t", {"auxiliary": "y"}, "in the analysis model already"),
        ("log(count) ~ t", {}, "infinite or undefined"),
        ("poly(y, 2) ~ t", {}, "one number a row"),
        ("count + 1 ~ t", {"family": "poisson", "censored": "event"}, "cannot be transformed"),
        ("count / 20 ~ t", {"family": "binomial"}, "0 or 1.*trials="),
        ("cbind(count, 20 - count) ~ t", {"family": "binomial"}, "trials="),
        ("y ~ t + offset(x)", {}, "'x' is in an offset"),
        ("y ~ offset(y)", {}, "cannot read the outcome"),
        ("log(t) ~ offset(t)", {}, "'t' makes the outcome"),
        ("y ~ offset(log(count))", {}, "infinite or undefined"),
        ("count ~ offset(log(t))", {"family": "poisson", "exposure": "t"}, "not as both"),
        ("count ~ offset(365 * t)", {"family": "poisson"}, r"write offset\(log\(t\)\)"),
        ("count ~ 1", {"family": "zip", "inflation": "~ offset(t)"}, "write t as a term"),
    ],
)
def test_outcomes_and_offsets_that_cannot_be_meant(formula, arguments, message):
    with pytest.raises(bc.DataError, match=message):
        bc.Model(formula, with_gaps("x", "y"), **{"family": "normal"} | arguments)


def test_a_working_model_refuses_a_dot_and_the_untransformed_outcome():
    model = bc.Model("log(y) ~ x", with_gaps("x"), family="normal")
    with pytest.raises(ValueError, match="Leave 'y' out"):
        model.fit("mi", imputation="~ y")
    with pytest.raises(bc.DataError, match="Name the columns"):
        model.fit("ipw", selection="~ .")


@pytest.mark.filterwarnings(SHORT_CHAINS)
@pytest.mark.parametrize("gaps", ["outcome", "x"])
def test_an_offset_reaches_every_method(gaps):
    for formula, family, truth in [
        ("shifted ~ x + offset(500 * t)", "normal", [0, 0.5]),
        ("event ~ x + offset(t)", "binomial", [-2, 1]),
        ("count ~ x + offset(log(t / 12))", "poisson", [np.log(12), 0.3]),
    ]:
        model = bc.Model(
            formula, with_gaps(gaps.replace("outcome", formula.split()[0])), family=family
        )
        for method in model.methods:
            fit = model.fit(method, **options_of(method))
            assert_recovers(fit, dict(zip(["Intercept", "x"], truth, strict=True)))
            assert fit.bse["x"] < 0.25


@pytest.mark.parametrize("role", [{"auxiliary": "a"}, {"suspected": "a"}])
def test_the_offset_of_a_logarithm_is_an_exposure(role):
    data = reference("validation")
    model = bc.Model("y ~ z1 + z2 + offset(log(t))", data, family="poisson", **role)
    plain = bc.Model("y ~ z1 + z2", data, family="poisson", exposure="t", **role)
    for method in ("rc", "ipw", "aipw", "mi"):
        assert_same_fit(*(m.fit(method, **options_of(method)) for m in (model, plain)))
    assert model.priors().equals(plain.priors())


def test_binomial_needs_trials_unless_the_outcome_is_yes_or_no():
    words = TABLE.assign(event=TABLE.event.map({0: "no", 1: "Yes"}))
    assert_same_fit(
        bc.Model("event ~ x", words, family="binomial").fit("cc"),
        bc.Model("event ~ x", TABLE, family="bernoulli").fit("cc"),
    )
    with pytest.raises(ValueError, match="needs trials="):
        bc.Model("count ~ x", TABLE, family="binomial")
    assert bc.GLM(family="gaussian") == bc.GLM(family="normal")


@pytest.mark.parametrize("term", ["ns(x, 4)", "asinh(3 * x)"])
def test_a_latent_value_is_transformed_as_a_known_one(term):
    model = bc.Model(f"y ~ {term}", with_gaps("x", n=120), family="normal")
    joint, rng = model._joint({}), np.random.default_rng(1)
    point = (
        joint.start()
        + np.r_[
            rng.normal(0, 0.2, joint.first_latent),
            rng.normal(0, 3, joint.size - joint.first_latent),
        ]
    )

    def by_hand(at):
        table = joint.design.table.replace(joint.complete(at, rng))
        outcome, covariate = (c.eta(table, joint.user_values(at)) for c in joint.components)
        errors = [
            (table[v] - eta[0]) / np.exp(eta[1])
            for v, eta in zip("yx", (outcome, covariate), strict=True)
        ]
        return -0.5 * np.sum(np.square(errors))

    step = np.r_[np.zeros(joint.first_latent), rng.normal(size=joint.size - joint.first_latent)]
    here, there = joint.density(point), joint.density(point + step)
    assert there.value - here.value == pytest.approx(by_hand(point + step) - by_hand(point))
    slope = (by_hand(point + 1e-6 * step) - by_hand(point - 1e-6 * step)) / 2e-6
    assert here.gradient @ step == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize(
    "new",
    [
        ["low", "mid", "high"],
        pd.Categorical(["low", "mid", "high"]),
        pd.Categorical(["low", "mid", "high"], ordered=True),
        pd.Categorical(["low", "mid", "high"], ["high", "mid", "low", "none"], ordered=True),
    ],
)
def test_a_comparison_of_levels_keeps_the_fitted_order(new, tmp_path):
    levels = pd.Categorical(["low", "mid", "high", None] * 10, ["low", "mid", "high"], True)
    data = pd.DataFrame({"o": levels, "y": np.tile([1, 3, 3, 3], 10) + np.repeat([-0.1, 0.1], 20)})
    model = bc.Model("y ~ I(o >= 'mid')", data, family="normal")
    model.fit("cc").save(tmp_path / "fit.nc")
    for fit in (model.fit("cc"), model.fit("mi", m=2, seed=1), bc.load(tmp_path / "fit.nc")):
        frame = pd.DataFrame({"o": new})
        np.testing.assert_allclose(fit.predict(frame), [1, 3, 3])
        np.testing.assert_allclose(fit.predict(frame[2:]), [3])


@pytest.mark.parametrize("function", ["C", "factor", "as.factor"])
@pytest.mark.parametrize("codes", [[10**17 + 1, 10**17 + 2], ["0", "1", "2", "3+"]])
def test_a_category_keeps_every_code_apart(function, codes):
    place = np.arange(120) % len(codes)
    data = pd.DataFrame({"code": pd.array(codes)[place], "y": place + np.repeat([-0.1, 0.1], 60)})
    data.loc[[0, 60], "code"] = None
    fit = bc.Model(f"y ~ {function}(code)", data, family="normal").fit("mi", m=2, seed=1)
    assert list(fit.params.index[1:-1]) == [f"{function}(code)[T.{code}]" for code in codes[1:]]
    np.testing.assert_allclose(fit.predict(data[1:2]), [1])
    assert fit.imputations(1)[0].code[0] == codes[0]


@pytest.mark.parametrize(
    ("terms", "plain", "remedy"),
    [
        ("x + x^2", "x", "I(x**2)"),
        ("x + x**2", "x", "I(x**2)"),
        ("x^7", "x", "I(x**7)"),
        ("x*x", "x", "I(x**2)"),
        ("g:log(t)^2", "g:log(t)", "I(log(t)**2)"),
        ("(x:t)^2", "x:t", "I((x * t)**2)"),
        ("1/t", "t", "I(1/t)"),
        ("x-t", "x", "I(a - b)"),
        ("x + I(t * (x > 0 | event))", "x + I(t * (x > event))", "(x > 0) | event"),
    ],
)
def test_arithmetic_that_is_ignored_is_doubted_once_and_kept(terms, plain, remedy, tmp_path):
    with pytest.warns(bc.DataWarning, match=re.escape(remedy)) as caught:
        model = bc.Model(f"y ~ {terms}", TABLE, family="normal")
    assert [warning.filename for warning in caught] == [__file__]
    fit = model.fit("cc")
    assert_same_fit(fit, bc.Model(f"y ~ {plain}", TABLE, family="normal").fit("cc"))
    fit.save(tmp_path / "fit.nc")
    for kept in (fit, bc.load(tmp_path / "fit.nc")):
        assert list(map(repr, kept.warnings)) == [repr(caught[0].message)]


def test_an_ignored_power_is_doubted_in_every_formula():
    data, doubt = with_gaps("x"), {"expected_warning": bc.DataWarning, "match": r"I\(t\*\*2\)"}
    for arguments in (
        {"formula": "count ~ 1", "inflation": "~ t^2"},
        {"formula": "count ~ . + t^2"},
    ):
        with pytest.warns(**doubt):
            model = bc.Model(data=data[["count", "t"]], family="zip", **arguments)
        assert len(model._design.doubts) == 1
    for method, options in [
        ("ipw", {"selection": "~ t^2"}),
        ("mi", {"imputation": {"x": bc.GLM("~ t**2")}, "m": 2}),
    ]:
        with pytest.warns(**doubt):
            assert bc.Model("a ~ x", data, family="normal").fit(method, **options).warnings
    bc.Model("a ~ x", data, family="normal").fit("mi", imputation={"x": "normal"}, m=2)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x +", "a term is missing at its end"),
        ("x + * t", r"a term is missing before '\*'"),
        ("x t", "there is no . between 'x' and 't'"),
        ("x − 1", "'−' is no sign"),
        ("x, t", "Join terms with"),
        ("log(x", r"a '\)' is missing"),
        ("`x", "never closed"),
        ("'x'", "backticks, not quotes"),
        ("x ~ t", "more than one ~"),
        ("x > 0", r"belongs inside I\(\)"),
        ("2 * x", r"I\(2 \* x\)"),
        ("x^0.5", r"I\(x\*\*0.5\)"),
        ("x | t", "inflation="),
        ("(x | g)", r"\(1 \| group\)"),
        ("(1 | g/k)", "has one column"),
        ("x:offset(t)", "cannot be crossed"),
        (". - xx", "no column 'xx'. Did you mean 'x'"),
        ("d$x", "cannot follow"),
        ("log(d$x)", "not arithmetic"),
        ("lgo(x)", "Did you mean 'log'"),
        ("log(x, 2)", r"do not match log\(x\)"),
        ("ns(x, degree=2)", r"do not match ns\(x, df=, knots=,"),
        ("log(g)", "'g' holds the levels 'a', 'b', 'c'"),
        ("I(g > 'a')", "only if they are ordered"),
        ("I(0 < x < 1)", "join comparisons"),
        ("C(g, 'b')", "must be a contrast"),
        ("C(g, Treatment('z'))", "do not fit its levels, 'a', 'b', 'c'"),
        ("relevel(g, 'z')", "no level 'z'"),
        ("relevel(factor(k / 2), 2)", "ref='2' or ref='3'"),
        ("factor(k, labels=c('a'))", "one label for each"),
        ("bs(x, df=1)", "at least its degree"),
        ("cr(x)", "needs either df="),
        ("ns(event, 4)", "Lower df"),
        ("I(" * 400 + "x" + ")" * 400, "nested too deeply"),
        ("I(" + "+".join("x" * 5000) + ")", "too long"),
    ],
    ids=lambda text: text[:24],
)
def test_a_fault_is_explained(terms, message):
    with pytest.raises(bc.DataError, match=message):
        bc.Model(f"y ~ {terms}", TABLE, family="normal")


ARGUMENTS = ["x", "g", "k", "3", "0", "-1", "2.5", "'a'", "TRUE", "None", "[]", "c(0, 1)", "[g]"]
ARGUMENTS += ["Sum", "Treatment('a')", "Poly(3)", "C(g)", "poly(x, 2)", "1/0", "1j", "x > 0"]
FUNCTIONS = ["C", "factor", "relevel", "lump", "ns", "bs", "cr", "cc", "bends", "poly", "scale"]
FUNCTIONS += ["I", "log", "ifelse", "np.clip", "np.isin", "pmin", "c", "offset", "Treatment", "Q"]
OPTIONS = ["", "", "", "df=", "knots=", "levels=", "labels=", "Boundary.knots=", "*", "**"]


@settings(max_examples=400)
@given(
    st.sampled_from(["y ~ {}", "y ~ t:I({} + x)", "{} ~ t", "y ~ offset({})"]),
    st.sampled_from(FUNCTIONS),
    st.sampled_from(ARGUMENTS[:3] * 5 + ARGUMENTS),
    st.lists(st.tuples(*map(st.sampled_from, (OPTIONS, ARGUMENTS))).map("".join), max_size=2),
)
def test_any_call_works_or_is_refused_in_our_own_words(formula, function, first, others):
    formula = formula.format(f"{function}({', '.join([first, *others])})")
    try:
        design = bc.Model(formula, TABLE, family="normal")._design
    except bc.DataError as error:
        assert not re.search(r"(?i)formulaic|token|ufunc|dtype|object|\b_\w|\x1b|⧛", str(error))
    else:
        assert np.isfinite(design.regression.rows(design.table).matrices[0]).all()


def test_formulas_that_are_too_large_are_refused():
    data = pd.DataFrame(np.random.default_rng(1).integers(0, 2, (50, 201))).add_prefix("x")
    total = "(" + " + ".join(data.columns[1:]) + ")"
    dense = "(" + " * ".join(data.columns[1:13]) + ")"
    for terms, message in [
        (f"{total}**3", "too many terms"),
        (".^999999999", "too many terms"),
        (f"{total} * {total} * {total}", "too many terms"),
        (f"{dense}:{dense}", "too many terms"),
        ("(" + " + ".join(data.columns[1:100]) + ")**2", "at least 4,951 coefficients"),
        (" + ".join(":".join(f"C(x{j + k})" for j in range(9)) for k in range(1, 190, 9)), "limit"),
        (":".join(f"C(x{j})" for j in range(1, 41)), "at least 1,099,511,627,776 coefficients"),
    ]:
        with pytest.raises(bc.DataError, match=message) as caught:
            bc.Model(f"x0 ~ {terms}", data, family="normal")
        assert len(str(caught.value)) < 400


@pytest.mark.parametrize(
    ("in_r", "plain"),
    [
        ("splines::ns(x, 3) + stats::offset(z)", "ns(x, 3) + offset(z)"),
        ("stats::poly(base::abs(x), 2):z", "poly(abs(x), 2):z"),
        ("factor(k, levels = 5:0)", "C(k, levels=[5, 4, 3, 2, 1, 0])"),
        ("C(k, levels = c(3:5, 0:2))", "C(k, levels=[3, 4, 5, 0, 1, 2])"),
        ("ns(x, knots = -1:1)", "ns(x, knots=[-1, 0, 1])"),
        ("ns(x, knots = seq(-0.3, 0.4, by = 0.5))", "ns(x, knots=[-0.3, 0.2])"),
        ("I(k %in% 1:2 | k %in% 2^2:5L)", "I((k > 0) & (k != 3))"),
        ("I(x * k %in% c(1, 2))", "I(x * ((k == 1) | (k == 2)))"),
        ("I(x - k %in% 1:2)", "I(x - ((k == 1) | (k == 2)))"),
        ("I(2 * k %% 3)", "I(2 * (k % 3))"),
        ("I(x * -k^2 %% 3 * z)", "I(x * ((-(k**2)) % 3) * z)"),
        ("I(7 * abs(k - 9) %/% 2 %% 3 - 1)", "I(7 * ((abs(k - 9) // 2) % 3) - 1)"),
        ("I(ceiling(x) * 0x10)", "I(ceil(x) * 16)"),
    ],
)
def test_prefixes_ranges_and_the_order_of_operators_are_those_of_r(in_r, plain, tmp_path):
    x, z, y = np.random.default_rng(2).normal(size=(3, 120))
    data = pd.DataFrame({"x": x, "z": z, "y": y, "k": np.arange(120) % 6})
    fit, expected = (bc.Model(f"y ~ {f}", data, family="normal").fit("cc") for f in (in_r, plain))
    np.testing.assert_allclose(fit.params, expected.params)
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_allclose(bc.load(tmp_path / "fit.nc").predict(data), expected.predict(data))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("rms::rcs(x, 3)", "only base::"),
        ("rcs(x, 3)", r"write ns\("),
        ("I(x - mean(x))", r"center\(x\)"),
        ("factor(x:t)", "range between two numbers"),
        ("I(x %in% 1:1e9)", "under 10,000 steps"),
        ("I(x %in% 1:)", "not arithmetic"),
    ],
)
def test_what_r_has_and_we_lack_is_explained(term, message):
    with pytest.raises(bc.DataError, match=message):
        bc.Model(f"y ~ {term}", with_gaps(), family="normal")
