"""Files written by R. The script that wrote them is data/r/write.R."""

import gzip
from math import inf, nan

import numpy as np
import pandas as pd
import pytest
from helpers import DATA
from pandas.testing import assert_frame_equal

import bayescens as bc

R = DATA / "r"
TRIAL = pd.DataFrame(
    {
        "count": [3, nan, 0, 12],
        "dose": [0.1, 1.234, nan, -2.5e10],
        "alive": pd.array([True, False, None, True]),
        "site": ["Zürich", nan, 'St. Mary\'s, "East"', "007"],
        "arm": pd.Categorical(["placebo", "drug", None, "drug"], ["placebo", "drug", "both"]),
        "grade": pd.Categorical(["mid", "low", "high", None], ["low", "mid", "high"], ordered=True),
        "day": np.array(["2024-02-29", "NaT", "1969-12-31", "1600-01-01"], "M8[us]"),
    }
)
CARS = pd.DataFrame(
    {"mpg": [21.5, 30, 18.25, 24], "cyl": [6, 4, 8, 4]}, index=["Van 2", "Mini", "Bus", "Cab"]
)


def values(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


@pytest.mark.parametrize(
    "name",
    [
        *("trial.rds", "trial_bzip2.rds", "trial_xz.rds", "trial_plain.rds", "trial_ascii.rds"),
        *("trial_native.rds", "trial_version2.rds", "trial_tibble.rds", "trial_data_table.rds"),
        *("trial.rda", "workspace.RData", "workspace_ascii.RData"),
    ],
)
def test_a_data_frame_comes_back_as_it_went_in(name):
    assert_frame_equal(bc.read_table(R / name), TRIAL, check_exact=True)


def test_one_of_several_frames_is_chosen_by_name():
    path = R / "several.RData"
    with pytest.raises(bc.DataError, match=r"'trial', 'cars', 'waves\$first', 'waves\$second'"):
        bc.read_table(path)
    with pytest.raises(bc.DataError, match="no data frame named 'car'"):
        bc.read_table(path, sheet="car")
    assert_frame_equal(bc.read_table(path, sheet="cars"), CARS)
    second = bc.read_table(path, sheet="waves$second")
    assert second["count"].to_dict() == {4: 12, 3: 0}


def test_a_file_with_no_frame_says_what_it_holds():
    with pytest.raises(bc.DataError, match=r"no data frame .*object of class lm"):
        bc.read_table(R / "fit.rds")


def test_columns_of_rarer_kinds():
    with pytest.warns(bc.DataWarning, match="'nested' was left out, since it is an R list"):
        frame = bc.read_table(R / "odd.rds")
    paris = [pd.Timestamp(t, tz="Europe/Paris") for t in ("2024-07-01 12:30:15", "2024-01-01")]
    assert values(frame) == {
        "falling": [4, 3, 2, 1],
        "deferred": ["10", None, "30", "100000"],
        "deferred_real": ["0.3", "1e+05", None, "123456.7"],
        "sorted": [1, 2.5, 3, 4],
        "latin": ["é", "ü", "a", "NA"],
        "special": [None, inf, None, 1],
        "with_na_level": ["a", None, "b", "a"],
        "code": [10**17 + 1, 10**17 + 2, None, -5],
        "moment": [paris[0], None, paris[1], None],
        "stay": [1.5, 2, None, 7],
        "scaled": [-2, -1, 0, 3],
        "pair.low": [1, 2, 3, 4],
        "pair.high": [5, 6, 7, 8],
        "declined": ["a", None, "b", None],
    }


@pytest.mark.parametrize("form", ["rds", "sav", "dta"])
def test_labels_from_haven(form):
    expected = {
        "arm": ["drug", "placebo", None, "drug"],
        "kids": ["none", "two", "one", "two"],
        "age": [41, None, 67, None],
        "income": [10, None, None, 30],
    }
    frame = bc.read_table(R / f"labelled.{form}", missing="refused")
    assert values(frame) == {name: expected[name] for name in frame}
    assert list(frame["arm"].cat.categories) == ["placebo", "drug"]


def test_missing_codes_apply_to_every_type():
    frame = bc.read_table(R / "trial.rds", missing=[12, 1.234, "Zürich", "mid"])
    assert (frame.isna() & TRIAL.notna()).sum().tolist() == [1, 1, 0, 1, 0, 1, 0]


@pytest.mark.parametrize("form", ["spaces", "tabs", "commas", "decimal_comma", "no_row_names"])
def test_write_table(form):
    expected = values(TRIAL) | {
        "alive": ["TRUE", "FALSE", None, "TRUE"],
        "day": ["2024-02-29", None, "1969-12-31", "1600-01-01"],
    }
    frame = bc.read_table(R / f"table_{form}.txt")
    assert values(frame) == expected
    assert frame.index.equals(TRIAL.index)


def test_row_names_are_the_index():
    assert_frame_equal(bc.read_table(R / "cars.txt"), CARS)
    # Without quotation marks, it might be another column that lacks its name.
    with pytest.warns(bc.DataWarning, match="read as row names"):
        assert_frame_equal(bc.read_table(R / "cars_unquoted.txt"), CARS)


@pytest.mark.parametrize("separator", [" ", "\t", ","])
def test_a_long_table_with_row_names(tmp_path, separator):
    rows = [[f'"r{i}"', str(i), str(i / 8)] for i in range(1500)]
    lines = [separator.join(row) for row in [['"a"', '"b"'], *rows]]
    (path := tmp_path / "long.txt").write_text("\n".join(lines) + "\n")
    expected = pd.DataFrame({"a": range(1500), "b": np.arange(1500) / 8})
    assert_frame_equal(bc.read_table(path), expected.set_axis([f"r{i}" for i in range(1500)]))


@pytest.mark.parametrize("name", ["trial.rds", "trial_plain.rds", "trial_ascii.rds", "trial.rda"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, name):
    data = (R / name).read_bytes()
    for size in range(40, len(data) - 1, 7):
        (path := tmp_path / name).write_bytes(data[:size])
        with pytest.raises(bc.DataError, match="cut short"):
            bc.read_table(path)


def test_a_model_reads_the_file_whatever_it_is_called(tmp_path):
    (path := tmp_path / "cars").write_bytes(gzip.compress((R / "trial.rds").read_bytes()))
    model = bc.Model("count ~ 1", path, family="poisson")
    assert model.missing.to_dict() == {"count": 1}
