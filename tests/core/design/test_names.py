"""A column's name, whatever it is, changes nothing."""

import keyword
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import assert_same_fit
from hypothesis import example, given, settings
from hypothesis import strategies as st

import bayescens as bc
from bayescens.core.design.building import make_design
from bayescens.core.design.specification import Specification
from bayescens.core.formula.expression import Expression, quote
from bayescens.core.formula.parsing import parse, written_terms
from bayescens.core.formula.transforms import CONTRASTS, LEARNING, PLAIN
from bayescens.core.tables.provenance import Provenance
from bayescens.core.tables.table import Table

OURS = [*PLAIN, *LEARNING, *CONTRASTS, "np", "Q", "offset", "TRUE", "T", "pi", "contr", "_0", "_1"]
PARAMETERS = ["Intercept", "sigma", "alpha", "beta", "inflate_Intercept", "sd_x", "censored"]
PARAMETERS += ["chain", "draw", "row_number", "term", "imputation", "selection", "censoring"]
SYNTAX = [".", "1", "0", "2.5", "1e5", "~", "a ~ b", "a + b", "(1 | g)", "a|b", "`", "a`b``", "'"]
SYNTAX += ['"', "a\\", "{x}", "%in%", "x^2", "#", " ", " x", "a\nb", "log(x)", "bends(x)", "x:z"]
REAL = ["Dose (µg)", "µ", "μ", "ﬁ", "fi", "m²", "alk.phos", "alk phos", "alk_phos", "alk", "dose 1"]
REAL += ["dose 10", "x", "z", "年齢", "возраст", "उम्र", "आयु", "עובד", "e\u0301", "é", "💊", "a/b %"]
NAMES = st.one_of(
    *map(st.sampled_from, (keyword.kwlist, OURS, PARAMETERS, SYNTAX, REAL)),
    st.text(min_size=1, max_size=5),
)


@settings(max_examples=300)
@given(NAMES | st.text(st.characters() | st.sampled_from("`'\"\\()~ ")))
@example("")
def test_any_name_is_read_back_wherever_it_is_quoted(name):
    q = quote(name)
    formula = parse(f"{q} ~ {q} + log({q}):{{{q} + 1}} + (1 | {q}) + offset({q})")
    assert (formula.response, formula.transformed, formula.groups) == (name, False, (name,))
    assert formula.terms[1] == ((name, True),)
    assert parse(formula.right_side).terms == formula.terms
    again = parse("~" + "+".join(written_terms(formula)))
    table = Table(pd.DataFrame([[1.0]], columns=pd.Index([name], dtype=object)))
    for text in [*formula.terms[2], *again.terms[2], (formula.offsets[0], False)]:
        assert Expression(*text, table).variables == (name,)


@cache
def complete():
    rng, n = np.random.default_rng(1), 200
    x, z, t = rng.normal(size=n), rng.lognormal(0, 0.4, n), rng.uniform(1, 2, n)
    y = rng.poisson(t * np.exp(0.5 + 0.3 * x)) * (rng.random(n) < 0.8)
    columns = {"y": y, "x": x, "z": z, "t": t, "g": rng.choice(list("abc"), n)}
    columns |= {"a": np.exp(0.3 * y + rng.normal(size=n)), "c": 1.0 * (rng.random(n) < 0.3)}
    return pd.DataFrame(columns | {"k": np.arange(n) % 50, "w": rng.uniform(1, 2, n)})


# The formula, the other arguments of the model, and the columns with gaps.
CASES = {
    "flags": ("{y} ~ {x} * log({z}) + C({g})", {"family": "poisson", "censored": "c"}, "c"),
    "covariates": (
        "{y} ~ {x} + I({z} / {t}) + {g}",
        {"family": "negbin", "auxiliary": "a", "weights": "w", "cluster": "k"},
        "xz",
    ),
    "outcomes": (
        "{y} ~ {x} + relevel({g}, 'b') + offset(log({t}))",
        {"family": "zip", "inflation": "~ {z}", "auxiliary": "a"},
        "y",
    ),
    "transformed": ("log({a}) ~ {x} + {z} + np.where({c} == 1, 0, {t})", {"family": "normal"}, "a"),
    "groups": ("{y} ~ {x} + {z} + (1 | {k}) + (1 | {g})", {"family": "poisson"}, "xz"),
}


def model_with(case, names):
    formula, arguments, incomplete = CASES[case]
    data, rng = complete().copy(), np.random.default_rng(2)
    for column in incomplete:
        data[column] = data[column].mask(rng.random(len(data)) < 0.15)
    quoted = {column: quote(names[column]) for column in data}
    arguments = {k: names.get(v, v.format(**quoted)) for k, v in arguments.items()}
    return bc.Model(formula.format(**quoted), data.rename(columns=names), **arguments)


def results(model):
    """Return the figures of each frequentist method, and the joint density near its start."""
    found = {}
    for method in set(model.methods) - {"bayes", "cut"}:
        with warnings.catch_warnings(action="ignore", category=bc.BayescensWarning):
            fit = model.fit(method, seed=1, **{"m": 2} if method == "mi" else {})
        found[method] = np.r_[fit.params, fit.bse, fit.predict(model._design.table.frame)]
    if "bayes" in model.methods:
        joint = model._joint({})
        point = joint.start() + np.random.default_rng(3).normal(0, 0.1, joint.size)
        found["bayes"] = np.r_[joint.density(point).value, joint.density(point).gradient]
        assert len(joint.to_dataset(point[None, None, : joint.first_latent])) == len(
            joint.blocks
        ) + len(joint.effects)
    return found


@cache
def plain_results(case):
    return results(model_with(case, {column: column for column in complete()}))


@pytest.mark.parametrize("case", CASES)
@settings(max_examples=6)
@given(st.lists(NAMES, min_size=9, max_size=9, unique=True))
@example(["Treatment", "yield", "sigma", "class", "C", "I", "np", "log", "Dose (µg)"])
@example(["chain", "dose 1", "dose.1", "dose 10", "a b", "log(dose)", "True", "a/b", "Intercept"])
def test_renaming_the_columns_changes_no_fit(case, names):
    found = results(model_with(case, dict(zip(complete(), names, strict=True))))
    assert found.keys() == plain_results(case).keys()
    for method, expected in plain_results(case).items():
        np.testing.assert_allclose(found[method], expected, rtol=1e-7, atol=1e-9, err_msg=method)


@pytest.mark.filterwarnings("ignore::bayescens.BayescensWarning")
def test_a_posterior_keeps_apart_names_that_differ_only_in_punctuation(tmp_path):
    plain = {column: column for column in complete()}
    odd = plain | {"y": "draw", "x": "a b", "z": "a.b", "k": "u/v", "g": "u-v"}
    options = {"draws": 20, "tune": 60, "chains": 1, "seed": 1}
    fit, expected = (model_with("groups", names).fit(**options) for names in (odd, plain))
    fit.save(tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    assert_same_fit(loaded, expected)
    np.testing.assert_allclose(loaded.predict(), expected.predict())
    np.testing.assert_allclose(loaded.log_likelihood(), expected.log_likelihood())
    np.testing.assert_allclose(loaded.imputations(1)[0]["a.b"], expected.imputations(1)[0]["z"])
    assert {"a_b_missing", "a_b_missing_"} <= set(model_with("groups", odd).to_pymc().named_vars)
    options |= {"m": 4, "draws": 10}
    assert_same_fit(*(model_with("flags", names).fit("cut", **options) for names in (odd, plain)))


@pytest.mark.parametrize(
    ("name", "term", "plain"),
    [
        ("Treatment", "np.where(Treatment == 1, 0, x)", "np.where(c == 1, 0, x)"),
        ("Treatment", "C(Treatment)", "C(c)"),
        ("Treatment", "C(Treatment, Treatment(1))", "C(c, Treatment(1))"),
        ("Sum", "C(Sum, Sum)", "C(c, Sum)"),
        ("yield", "log1p(yield)", "np.log1p(c)"),
        ("class", "C(class):x", "C(c):x"),
        ("lambda", "I(lambda * x)", "I(c * x)"),
        ("pi", "I(pi * x)", "I(c * x)"),
        ("Dose (µg)", "I(`Dose (µg)` / t)", "I(c / t)"),
        ("dose 10", "I(`dose 10` / `dose 1`)", "I(c / t)"),
        ("alk.phos", "log(alk.phos + 1)", "np.log(c + 1)"),
        ("उम्र", "sqrt(उम्र)", "np.sqrt(c)"),
    ],
)
def test_names_inside_calls(name, term, plain):
    data = complete().assign(**{name: complete().c, "dose 1": complete().t})
    fit = bc.Model(f"z ~ {term}", data, family="normal").fit("cc")
    np.testing.assert_allclose(fit.params[:-1], smf.ols(f"z ~ {plain}", complete()).fit().params)
    assert name in fit.params.index[1]


def test_parameters_are_named_as_they_were_written():
    data = complete().rename(columns={"z": "my z", "t": "a.t"})
    formula = (
        "y ~ `my z` + log(`my z`) + a.t + log(a.t) + I(`x`**2) + {x+1} + Q('w') + C(c,Sum)"
        ' + C(g, Treatment("b"))'
    )
    assert list(bc.Model(formula, data, family="poisson")._design.names) == [
        *("Intercept", "my z", "log(`my z`)", "a.t", "log(a.t)", "I(`x` ** 2)", "x + 1", "Q('w')"),
        *("C(c, Sum)[S.0]", "C(g, Treatment('b'))[T.a]", "C(g, Treatment('b'))[T.c]"),
    ]


def test_a_column_named_as_a_parameter_gets_backticks():
    data = complete().rename(columns={"x": "sigma", "t": "Intercept", "w": "log(a)", "c": "sd_k"})
    formula = "z ~ sigma + Intercept + `log(a)` + log(a) + sd_k + (1 | k)"
    assert bc.Model(formula, data, family="normal")._design.names == [
        *("Intercept", "`sigma`", "`Intercept`", "`log(a)`", "log(a)", "`sd_k`", "sigma", "sd_k")
    ]


def test_a_column_named_intercept_is_not_taken_for_one():
    frames = {name: complete().rename(columns={"t": name}) for name in ("t", "Intercept")}
    priors = [bc.Model(f"z ~ 0 + {n} + x", d, family="normal").priors() for n, d in frames.items()]
    assert priors[0].tolist() == priors[1].tolist()


def test_a_column_named_as_a_function_with_steps_has_a_slope():
    data = complete().rename(columns={"x": "floor"})
    fit = bc.Model("z ~ I(2 * floor)", data, family="normal").fit("cc")
    assert fit.marginal_effects().estimate["floor"] == pytest.approx(2 * fit.params.iloc[1])


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("Dose (µg)", "y ~ Dose (µg)"),
        ("Dose(mg)", "y ~ log(Dose(mg))"),
        ("blood-pressure", "y ~ blood-pressure"),
        ("my outcome", "my outcome ~ z"),
    ],
)
def test_a_name_without_its_backticks_is_pointed_out(name, formula):
    with pytest.raises(bc.DataError) as caught:
        bc.Model(formula, complete().rename(columns={"x": name}), family="normal")
    assert str(caught.value).endswith(f"as `{name}`.")


def test_a_column_named_zero_leaves_a_hypothesis_alone():
    fit = bc.Model("z ~ x + `0`", complete().rename(columns={"t": "0"}), family="normal").fit("cc")
    np.testing.assert_allclose(fit.wald_test("x = 0, 0 = 0").table.estimate, fit.params[1:3])


@pytest.mark.parametrize(
    "formula", ["z ~ np.where(Treatment == 1, 0, x)", "z^2 ~ x", "z - t ~ x", "z ~ x + x^2"]
)
def test_a_fit_saved_by_the_first_release_keeps_the_reading_that_it_had(formula):
    frame = Provenance(as_released=True).attach(complete()[["z", "x"]].copy())
    design = make_design(Specification(formula, "normal"), frame)
    np.testing.assert_array_equal(design.response.values(design.table), frame.z)
    np.testing.assert_array_equal(design.regression.terms[0].matrix(design.table)[:, 1], frame.x)


def test_names_that_cannot_serve_are_refused():
    with pytest.raises(bc.DataError, match="keeps the name '<weight>'"):
        bc.Model("y ~ .", complete().rename(columns={"x": "<weight>"}), family="poisson")
    for formula in ("y ~ `0`", "y ~ ."):
        with pytest.raises(bc.DataError, match=r"rename\(columns=str\)"):
            bc.Model(formula, complete().rename(columns={"x": 0}), family="poisson")
    with pytest.raises(bc.DataError, match="needs a name"):
        bc.Model("y ~ x", complete().rename(columns={"t": ""}), family="poisson", exposure="")
