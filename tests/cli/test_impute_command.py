"""bayescens impute."""

import io

import numpy as np
import pandas as pd
import pytest

import bayescens as bc
from bayescens.cli import main


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(1)
    columns = {"code": [f"{j:04}" for j in range(40)], "x": rng.standard_normal(40)}
    columns |= {"k": pd.array(rng.poisson(5, 40), "Int64"), "g": rng.choice(["é", "=b, c"], 40)}
    data = pd.DataFrame(columns)
    data.loc[:7, "k"], data.loc[5:12, "g"] = None, None
    data.to_csv("in.csv", index=False)
    return tmp_path / "in.csv"


def impute(*arguments):
    return main(
        ["impute", "--m", "2", "--seed", "1", "--exclude", "code", "--thin", "1", *arguments]
    )


def test_the_long_form_keeps_every_known_cell_as_it_was_typed(source, capsys):
    assert impute("in.csv", "--include-original") == 0
    printed, said = capsys.readouterr()
    long, typed = (pd.read_csv(x, dtype=str) for x in (io.StringIO(printed), source))
    assert list(long.columns) == [".imp", ".id", *typed.columns]
    assert long[".id"].tolist() == [str(j + 1) for j in range(40)] * 3
    original, *completed = (x.iloc[:, 2:].reset_index(drop=True) for _, x in long.groupby(".imp"))
    assert original.equals(typed)
    for frame in completed:
        assert frame.notna().all(axis=None)
        assert frame.mask(typed.isna()).equals(typed)
    assert "seed 1" in said


@pytest.mark.parametrize("ending", [".csv.gz", ".tsv", ".parquet", ".feather"])
def test_one_file_each_holds_what_python_gives(source, ending):
    assert impute("in.csv", "--output", "out{}" + ending, "--imputation", "k=poisson") == 0
    frames = bc.impute(source, 2, 1, exclude="code", thin=1, imputation={"k": "poisson"})
    pd.testing.assert_frame_equal(
        bc.read_table(f"out2{ending}").iloc[:, 1:], frames[1].iloc[:, 1:], check_dtype=False
    )


def test_nothing_is_overwritten_or_lost(source, capsys):
    before = source.read_bytes()
    (source.parent / "link2.csv").symlink_to(source)
    for output in ("./in.csv", "link{}.csv", "out.docx", "absent/out.csv"):
        assert impute("in.csv", "--output", output) == 2
    assert source.read_bytes() == before
    assert {path.name for path in source.parent.iterdir()} == {"in.csv", "link2.csv"}
    assert impute("in.csv", "--output", "long.csv") == 0
    assert impute("long.csv") == 2
    assert "impute the original" in capsys.readouterr().err
