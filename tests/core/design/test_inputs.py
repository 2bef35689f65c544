"""Awkward inputs, limits, and properties that every fit must have."""

import random
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import BRIEF, SHORT_CHAINS, assert_same_fit, reference, reference_model
from hypothesis import given, settings
from hypothesis import strategies as st

import bayescens as bc

DETERMINISTIC = st.sampled_from(
    [("censored", "rc"), ("censored", "aipw"), ("zib", "ipw"), ("validation", "aipw")]
)


@given(DETERMINISTIC, st.integers(0, 1000), st.sampled_from(["shuffled", "duplicated", "text"]))
def test_row_order_and_the_index_change_nothing(case, seed, index):
    name, method = case
    data = reference(name).sample(frac=1, random_state=seed)
    data.index = {
        "shuffled": data.index,
        "duplicated": data.index % 7,
        "text": "r" + data.index.astype(str),
    }[index]
    fit = reference_model(name, data).fit(method)
    assert_same_fit(fit, reference_model(name).fit(method), 1e-7)
    assert fit.predict().index.equals(data.index)


@given(DETERMINISTIC, st.floats(-7, 9), st.floats(-3000, 3000))
def test_rescaling_a_covariate_rescales_its_coefficient(case, power, shift):
    (name, method), scale = case, 10**power
    data, column = reference(name), "z2" if name == "validation" else "x3"
    fit = reference_model(name, data.assign(**{column: (data[column] + shift) * scale})).fit(method)
    plain = reference_model(name).fit(method)
    factor = np.where(plain.params.index == column, scale, 1)
    np.testing.assert_allclose(
        [(fit.params * factor)[1:], (fit.bse * factor)[1:]],
        [plain.params[1:], plain.bse[1:]],
        rtol=1e-6,
    )


@given(
    st.sampled_from([(0, 1), (False, True), ("no", "YES"), ("F", "T"), ("false ", " True")]),
    st.booleans(),
    st.sampled_from(["rc", "ipw", "aipw"]),
)
def test_recoding_the_flag_changes_nothing(codes, inverted, method):
    data = reference("censored")
    data["flag"] = data.censored.map(dict(enumerate(codes[::-1] if inverted else codes)))
    arguments = {"censored": None, "uncensored": "flag"} if inverted else {"censored": "flag"}
    assert_same_fit(
        reference_model("censored", data, **arguments).fit(method),
        reference_model("censored").fit(method),
    )


PIECES = [
    "y",
    "x",
    "g",
    "s",
    "~",
    "+",
    "-",
    "*",
    ":",
    "/",
    "**",
    "^",
    "(",
    ")",
    "|",
    "1",
    "0",
    "2",
    "`",
    "'",
    "{",
    "}",
    ",",
    ".",
    "[",
    "]",
    "=",
    " ",
    "log(",
    "C(",
    "I(",
    "bs(",
    "cr(",
    "poly(",
    "scale(",
    "bends(",
    "np.where(",
    "Treatment(",
    "Q(",
    "(1|g)",
    "lambda",
    "__import__(",
    "%in%",
]
SMALL = pd.DataFrame(
    {
        "y": [0, 1, 2, 3, 1, 5] * 5,
        "x": np.linspace(-1, 2, 30),
        "g": [1, 2, np.nan] * 10,
        "s": list("ab") * 15,
    }
)


@pytest.mark.filterwarnings("ignore::bayescens.DataWarning")
@settings(max_examples=1500)
@given(
    st.one_of(st.text(max_size=12), st.lists(st.sampled_from(PIECES), max_size=7).map("".join)),
    st.integers(0, 2),
    st.booleans(),
)
def test_a_formula_works_or_raises_a_data_error(text, closing, complete):
    try:
        model = bc.Model("y ~ " * complete + text + ")" * closing, SMALL, family="poisson")
    except bc.DataError as error:
        assert str(error)
    else:
        assert np.isfinite(model._design.regression.basis).all()


@pytest.mark.parametrize(
    "term",
    [
        "__import__('os').system('touch {path}')",
        "open('{path}', 'w')",
        "I(x.tofile('{path}'))",
        "np.save('{path}', x)",
        "{{eval('1') + x}}",
    ],
)
def test_a_formula_runs_no_code(term, tmp_path):
    with pytest.raises(bc.DataError):
        bc.Model("y ~ " + term.format(path=tmp_path / "made"), SMALL, family="poisson")
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings(SHORT_CHAINS)
@pytest.mark.parametrize("name", ["my var", "lambda", "a/b $x$"])
def test_awkward_names(name, tmp_path):
    data = reference("zib").rename(columns={"x4": name, "z": "my outcome"})
    model = reference_model("zib", data, formula=f"`my outcome` ~ x2 + x3 + `{name}` + x5 + x6")
    for method, options in (("aipw", {}), ("bayes", BRIEF | {"draws": 20, "tune": 100})):
        with warnings.catch_warnings(action="ignore", category=bc.ConvergenceWarning):
            fit, plain = model.fit(method, **options), reference_model("zib").fit(method, **options)
        np.testing.assert_allclose(fit.params, plain.params)
        fit.save(tmp_path / "fit.nc")
        assert bc.load(tmp_path / "fit.nc").params.index[3] == name


@pytest.mark.parametrize(
    ("name", "column", "value", "arguments", "message"),
    [
        ("censored", "y", -1, {}, "negative"),
        ("censored", "y", 2.5, {"censored": None}, "whole numbers"),
        ("censored", "y", 1e12, {}, "largest count"),
        ("censored", "x2", np.inf, {}, "infinite"),
        ("censored", "x2", "high", {}, "mixes text"),
        ("censored", "y", "many", {}, "mixes text"),
        ("zib", "z", 99, {}, "above the number of trials"),
        ("zib", "m", np.nan, {}, "must be known"),
        ("validation", "t", 0, {}, "positive"),
        ("validation", "y", 99, {"auxiliary": None, "suspected": "a"}, "above the suspected"),
        ("biased", "x", 0, {"weights": "x"}, "positive"),
    ],
)
def test_a_bad_value_names_its_column_and_row(name, column, value, arguments, message):
    data = reference(name).astype({column: object if isinstance(value, str) else float})
    data.loc[17, column] = value
    with pytest.raises(bc.DataError, match=f"'{column}'.*{message}.*row 17"):
        reference_model(name, data, **arguments)


def test_unidentified_models_name_their_columns():
    data = reference("censored")
    with pytest.raises(bc.DataError, match="'x2', 'x4', 'total' are collinear"):
        reference_model(
            "censored", data.assign(total=data.x2 + 2 * data.x4), formula="y ~ x2 + x3 + x4 + total"
        )
    with pytest.raises(bc.DataError, match=r"5 parameters.*'x5'.*only 3 complete"):
        reference_model("censored", data.dropna()[:3])


def test_limits_refuse_at_once():
    data = pd.DataFrame(
        {
            "y": np.arange(6000) % 5,
            "id": [f"p{i}" for i in range(6000)],
            "a": np.arange(6000) % 400,
            "b": np.arange(6000) % 399,
        }
    )
    for formula, message in (
        ("y ~ id", "identifier"),
        ("y ~ C(a) * C(b)", "159,600 coefficients"),
        ("y ~ " + " * ".join(f"x{i}" for i in range(30)), "too many terms"),
        ("y ~ poly(a, 10000)", "degree"),
    ):
        with pytest.raises(bc.DataError, match=message):
            bc.Model(formula, data, family="poisson")


@pytest.mark.filterwarnings(SHORT_CHAINS)
def test_the_hazard_does_not_grow_with_the_largest_count():
    rng = np.random.default_rng(1)
    count, limit = rng.poisson(9e8, 60), 9e8 + rng.integers(-30_000, 90_000, 60)
    data = pd.DataFrame(
        {"y": np.minimum(count, limit), "c": np.where(np.arange(60) < 10, np.nan, count >= limit)}
    )
    model = bc.Model("y ~ 1", data, family="poisson", censored="c")
    assert model._joint({}).size < 100
    assert np.exp(model.fit("cc").params.item()) == pytest.approx(9e8, rel=2e-5)


def test_typed_bounds_are_censored_counts():
    data, marks = reference("censored"), np.resize(["{}+", ">={}"], 500)
    typed = [
        mark.format(y) if full else str(y)
        for mark, y, full in zip(marks, data.y, data.censored_full, strict=True)
    ]
    full = reference_model("censored", censored="censored_full").fit("cc", variance="sandwich")
    assert_same_fit(
        reference_model("censored", data.assign(y=typed), censored=None).fit(
            "cc", variance="sandwich"
        ),
        full,
    )
    # Every bound shows itself, so the flags that stay lost belong to exact counts.
    assert_same_fit(
        reference_model("censored", data.assign(y=typed)).fit("aipw", variance="sandwich"),
        full,
        1e-5,
    )
    with pytest.raises(bc.DataError, match="says exact"):
        reference_model("censored", data.assign(y=typed, censored=0))


def test_imputed_levels_are_written_as_the_user_wrote_them():
    data = pd.DataFrame({"g": ["a ", "b ", None] * 10, "y": np.arange(30.0)})
    completed = bc.Model("y ~ g", data, family="normal").fit("mi", m=2, seed=1).imputations(1)[0]
    assert set(completed.g) == {"a ", "b "}


def test_slips_in_a_call_are_errors():
    model = reference_model("censored")
    for method, options, message in [
        ("aipw", {"selecton": "~ y"}, "Did you mean 'selection'"),
        ("apiw", {}, "Did you mean"),
        ("rc", {"selection": "~ y"}, "no use for selection"),
        ("bayes", {"imputation": "~ y"}, "see censoring="),
        ("cc", {"cluster": "x3"}, "give it to bc.Model"),
        ("ipw", {"selection": "~ censored"}, "has gaps"),
        ("rc", {"tilt": bc.Prior("Normal", sigma=1)}, "Only 'bayes' and 'cut'"),
        ("rc", {"tilt": [0, 1]}, "bc.sensitivity"),
        ("ipw", {"variance": "rubin"}, "'mi' alone"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            model.fit(method, **options)


@pytest.mark.filterwarnings(SHORT_CHAINS)
@pytest.mark.parametrize("name", ["censored", "zib", "biased"])
def test_fits_repeat_and_leave_the_frame_and_the_global_generators_alone(name):
    data = reference(name)
    before, states = data.copy(), (repr(np.random.get_state()), random.getstate())  # noqa: NPY002
    model = reference_model(name, data)
    options = {"seed": 7, "m": 6, "draws": 300, "tune": 200, "chains": 2}
    first, second = (bc.compare(model, **options) for _ in range(2))
    assert first.table.equals(second.table)
    assert list(first.fits) == list(model.methods)
    unseeded = model.fit("mi", m=3)
    assert_same_fit(model.fit("mi", **unseeded.options), unseeded, 0)
    assert data.equals(before)
    assert states == (repr(np.random.get_state()), random.getstate())  # noqa: NPY002
