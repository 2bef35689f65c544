"""Completing a whole frame: its types, its values, and the intervals that come of it."""

import datetime
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

import bayescens as bc


def lose(data, share, names=None, seed=0):
    rng = np.random.default_rng(seed)
    lost = {name: data[name].mask(rng.random(len(data)) < share) for name in names or data}
    return data.assign(**lost)


def normals(names, n, seed=1):
    values = np.random.default_rng(seed).standard_normal((n, len(names)))
    return pd.DataFrame(values, columns=list(names))


def pooled(frames, formula):
    return bc.pool(smf.ols(formula, frame).fit() for frame in frames)


def assert_completes(data, frame):
    pd.testing.assert_index_equal(frame.index, data.index)
    pd.testing.assert_series_equal(frame.dtypes, data.dtypes)
    assert frame.notna().all(axis=None)
    for place in range(data.shape[1]):
        known = data.iloc[:, place].notna().to_numpy()
        assert frame.iloc[known, place].tolist() == data.iloc[known, place].tolist()


def test_every_type_is_kept_and_gets_possible_values():
    rng, n = np.random.default_rng(1), 90
    days, three = rng.integers(0, 900, n), lambda: rng.choice(["low", "mid", "high"], n)
    dates = pd.Timestamp("2020-01-01", tz="Europe/Paris") + pd.to_timedelta(days, "D")
    columns = {
        "count": pd.array(rng.poisson(1, n), "Int8"),
        "long": pd.array(2**60 + 4096 * rng.integers(0, 9, n) + 1, "Int64"),
        "cost": (rng.random(n) < 0.5) * rng.lognormal(size=n),
        "yes": pd.array(rng.random(n) < 0.3, "boolean"),
        "plain yes": pd.Series(rng.random(n) < 0.5, dtype=object),
        "grade": pd.Categorical(three(), ["low", "mid", "high", "unused"], ordered=True),
        "kind": pd.Categorical(rng.choice([10, 20, 30], n)),
        "text": pd.array(three(), "string"),
        "code": rng.choice(["01", "02", "10"], n),
        "arrow": pd.array(rng.integers(0, 20, n), "int64[pyarrow]"),
        "when": dates,
        "day": [datetime.date(2020, 1, 1) + datetime.timedelta(int(x)) for x in days[::-1]],
        "stay": pd.to_timedelta(rng.integers(0, 30, n), "h"),
        "price": [Decimal(int(x)) / 100 for x in rng.integers(100, 900, n)],
    }
    data = lose(pd.DataFrame(columns), 0.1)
    data = data.assign(small=lose(normals("x", n), 0.2)["x"].astype("float32"), row=np.arange(n))
    data.index = pd.MultiIndex.from_arrays([np.arange(n) // 2, ["a"] * n])
    before = data.copy()
    (frame,) = bc.impute(data, m=1, seed=1)
    pd.testing.assert_frame_equal(data, before)
    assert_completes(data, frame)
    for name in columns:
        assert set(frame[name]) <= set(data[name].dropna()), name


@settings(max_examples=10)
@given(
    st.lists(
        st.text(max_size=4) | st.sampled_from([0, 1, None, "C", "<weight>"]), min_size=3, max_size=3
    )
)
def test_any_names_give_the_same_values(names):
    data = lose(normals("abc", 30), 0.2, "a")
    (expected,), odd = bc.impute(data, 1, 1), data.set_axis(pd.Index(names, dtype=object), axis=1)
    (frame,) = bc.impute(odd, 1, 1)
    pd.testing.assert_index_equal(frame.columns, odd.columns)
    assert_allclose(frame, expected)


def test_polars_paths_codes_and_seeds(tmp_path):
    data = lose(normals("xy", 60), 0.2, "x").assign(k=np.arange(60) % 7, g=["u", "v", None] * 20)
    frame = pl.from_pandas(data).with_columns(pl.col("g").cast(pl.Enum(["v", "u"])))
    frame = frame.with_columns(frame["k"].cast(pl.UInt8).scatter([3, 4], None))
    (completed,) = bc.impute(frame, 1, 1)
    assert completed.schema == frame.schema
    assert completed.null_count().sum_horizontal().item() == 0
    assert frame["x"].null_count() == data["x"].isna().sum()
    data.fillna({"x": -99}).to_csv(tmp_path / "a.csv", index=False)
    first = bc.impute(tmp_path / "a.csv", 2, missing=-99)
    assert first[0]["x"].min() > -9
    assert not first[0].equals(first[1])
    assert first[1].equals(bc.impute(tmp_path / "a.csv", 2, first.seed, missing=-99)[1])
    with pytest.warns(bc.DataWarning, match="-99"):
        bc.impute(data.fillna({"x": -99}), 1, 1)


def test_no_column_is_set_aside_without_a_word():
    data = lose(normals("xy", 900), 0.2, "x")
    data = data.assign(name=[f"p{j}" for j in range(900)], same=1)
    said = " ".join(bc.impute(data, 1, 1).notes)
    assert "'name'" in said
    assert "'same'" in said
    odd = {
        "empty": np.nan,
        "remark": data["name"].mask(data.index > 50),
        "serial": data.index.to_series().mask(data.index == 7),
        "subject": [f"s{j // 3}" for j in range(900)],
        "ticked": np.where(data.index % 2, "yes", None),
        "endless": np.r_[np.inf, data["y"][1:]],
    }
    with pytest.warns(bc.AssumptionWarning) as caught:
        (frame,) = bc.impute(data.assign(**odd), 1, 1)
    assert all(repr(name) in str(x.message) for name, x in zip(odd, caught, strict=True))
    assert list(frame.columns[frame.isna().any()]) == ["empty", "remark", "serial"]
    (frame,) = bc.impute(data.assign(**odd), 1, 1, exclude=list(odd))
    pd.testing.assert_frame_equal(frame[list(odd)], data.assign(**odd)[list(odd)])


def test_the_slope_is_right_though_loss_follows_the_outcome():
    data, rng = normals("zeu", 3000), np.random.default_rng(2)
    x = (data["u"] > 0) * np.exp(0.3 * data["z"] + 0.5 * data["u"])
    whole = pd.DataFrame({"x": x, "z": data["z"], "y": x + 0.3 * data["z"] + data["e"]})
    lossy = whole.assign(x=x.mask(rng.random(3000) < expit(whole["y"] - 1.5)))
    found, truth = pooled(bc.impute(lossy, 10, 1), "y ~ x + z"), smf.ols("y ~ x + z", whole).fit()
    assert ((found.params - truth.params).abs() < 2 * found.bse).all()
    assert abs(smf.ols("y ~ x + z", lossy).fit().params - truth.params).max() > 0.15


def test_a_mean_has_the_error_of_its_known_values():
    # Without parameter draws it would be 0.6 of that.
    data = lose(normals("x", 500).round(1), 0.8)
    found = pooled(bc.impute(data, 150, 1), "x ~ 1")
    assert found.bse.iloc[0] == pytest.approx(data["x"].sem(), rel=0.15)


@pytest.mark.parametrize("names", ["y", "x", "xy"])
def test_a_parabola_survives_gaps_on_either_side(names):
    data = normals("xe", 1200).eval("y = x**2 + 0.5 * e").drop(columns="e")
    found = pooled(bc.impute(lose(data, 0.3, names), 4, 1), "y ~ x + I(x**2)")
    assert found.params.iloc[2] == pytest.approx(1, abs=0.1)


def test_copies_sums_products_and_bands_stay_so_and_do_not_stick():
    data = normals(["a", "b", "e"], 500)
    data = data.assign(y=data["a"] + 0.5 * data.pop("e"), h=np.exp(0.1 * normals("h", 500, 5)["h"]))
    data = lose(data.assign(w=np.exp(0.2 * normals("w", 500, 6)["w"])), 0.3, "abhw")
    data = data.assign(
        copy=2.54 * data["a"], total=data["a"] + data["b"], bmi=data.eval("w / h**2")
    )
    data["band"] = pd.cut(data["w"], [0, 0.9, 1.1, 9], labels=["light", "usual", "heavy"])
    frames = bc.impute(data.assign(square=data["b"] ** 2), 5, 1)
    frame = frames[0]
    assert_allclose(frame["square"], frame["b"] ** 2, atol=1e-6)
    assert_allclose(frame["copy"], 2.54 * frame["a"], atol=1e-6)
    assert_allclose(frame["total"], frame["a"] + frame["b"], atol=1e-6)
    assert_allclose(frame["bmi"], frame.eval("w / h**2"), rtol=1e-6)
    assert (
        pd.cut(frame["w"], [0, 0.9, 1.1, 9], labels=False) == frame["band"].cat.codes
    ).mean() > 0.98
    assert pooled(frames, "y ~ a").params["a"] == pytest.approx(1, abs=0.06)


def test_more_columns_than_rows():
    data = normals([f"v{j}" for j in range(120)], 60)
    whole = data["v1"] + 0.5 * data["v0"]
    frames = bc.impute(data.assign(v0=whole.mask(data.index < 20)), 20, 1)
    drawn = np.array([frame["v0"][:20] for frame in frames])
    assert "shrunk" in frames.notes[0]
    assert np.corrcoef(drawn.mean(axis=0), whole[:20])[0, 1] > 0.7
    assert 0.6 < np.std(drawn.mean(axis=0) - whole[:20]) / drawn.std(axis=0).mean() < 1.4


def test_no_complete_row():
    data = normals("abcf", 900)
    data = data[list("abc")].add(data["f"], axis=0)
    lossy = data.mask(np.arange(900)[:, None] % 3 == np.arange(3))
    frames = bc.impute(lossy, 4, 1)
    assert_allclose(sum(frame.corr() for frame in frames) / 4, data.corr(), atol=0.08)
    with pytest.warns(bc.AssumptionWarning, match="No row has both a and b"):
        bc.impute(lossy.assign(a=data["a"].where(lossy["b"].isna()))[:90], 1, 1)


def test_rare_many_and_certain_levels():
    rng, data = np.random.default_rng(1), normals("xe", 800)
    town = rng.integers(0, 30, 800)
    data = data.assign(x=town + 0.5 * data["x"], town=[f"t{j}" for j in town], male=town % 2 == 0)
    data["pregnant"] = np.where(~data["male"] & (data["e"] > 0), "yes", "no")
    data["rare"] = ["odd", *["usual", "other"] * 399, "usual"]
    lossy = data.mask(
        (data.index % 4 == 3)[:, None] & data.columns.isin(["town", "pregnant", "rare"])
    )
    frame = pd.concat(x[3::4] for x in bc.impute(lossy.drop(columns="e"), 2, 1, thin=1))
    assert (frame["town"] == data["town"][frame.index]).mean() > 0.7
    assert (frame["pregnant"][frame["male"]] == "yes").mean() < 0.02
    assert (frame["rare"] == "odd").mean() < 0.02


def test_imputation_names_a_family_or_a_formula():
    data = normals("xzw", 300).eval("x = x + 2 * z")
    data = lose(data.assign(k=pd.array(np.arange(300) % 9, "Int64")), 0.3, "xk")
    frames = bc.impute(data, 1, 1, imputation={"x": "~ w", "k": bc.GLM("~ z", "poisson")})
    assert frames.models.loc["k"].tolist() == [data["k"].isna().sum(), "poisson", "~ z"]
    assert abs(frames[0][data["x"].isna()][["x", "z"]].corr().iloc[0, 1]) < 0.3
    assert_completes(data, frames[0])
    for options, error, message in [
        ({"imputation": {"z": "normal"}}, ValueError, "not a column that is imputed"),
        ({"imputation": {"x": "pmm"}}, bc.DataError, "'empirical'"),
        ({"imputation": {"x": "poisson"}}, bc.DataError, "whole numbers"),
        ({"imputation": {"x": "~ x + z"}}, bc.DataError, "itself"),
        ({"imputation": {"x": "~ log(z)"}}, bc.DataError, "undefined"),
        ({"imputation": {"x": "~ z"}, "exclude": "z"}, bc.DataError, "no column 'z'"),
        ({"imputation": "normal"}, TypeError, "dict by column"),
        ({"exclude": ["zz"]}, ValueError, "Did you mean 'z'"),
        ({"m": 0}, ValueError, "at least 1"),
    ]:
        with pytest.raises(error, match=message):
            bc.impute(data, **options)


@settings(max_examples=20)
@given(
    st.lists(
        st.lists(st.sampled_from([None, 0, 1, 2, 2.5, 40]), min_size=3, max_size=3),
        min_size=1,
        max_size=12,
    )
)
def test_any_small_table_is_completed_or_says_why_not(rows):
    data = pd.DataFrame(rows, columns=list("abc"), dtype=float)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.BayescensWarning)
        frames = bc.impute(data, 1, 1)
    filled = data.columns[data.notna().any()]
    assert_completes(data[filled], frames[0][filled])
    assert (frames[0][filled] >= 0).all(axis=None)
    assert len(filled) == 3 or frames.warnings
