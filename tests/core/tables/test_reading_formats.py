"""Excel, Parquet, Feather, Stata, SPSS and SAS files."""

import sys
from datetime import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from helpers import DATA
from pandas.testing import assert_frame_equal

from bayescens.core.support.errors import BayescensWarning, DataError
from bayescens.core.tables.reading import read_file, read_table

openpyxl = pytest.importorskip("openpyxl")
pyreadstat = pytest.importorskip("pyreadstat")
pytest.importorskip("pyarrow")

FRAME = pd.read_csv(DATA / "zib.csv").head(40)
FRAME["arm"] = ["None", "drug"] * 20
WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "feather": lambda frame, path: frame.to_feather(path),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "old.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, str(path), compress=True),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
    "old.xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path), file_format_version=5),
    "readstat.dta": lambda frame, path: pyreadstat.write_dta(frame, str(path)),
}


def written(folder, form, frame=FRAME):
    WRITERS[form](frame, path := folder / f"data.{form}")
    return path


@pytest.mark.parametrize("form", WRITERS)
def test_round_trip_with_a_code(tmp_path, form):
    frame = read_table(written(tmp_path, form, FRAME.fillna(-99)), missing=-99)
    assert_frame_equal(frame, FRAME, check_exact=True, check_dtype=False)
    assert set(frame.drop(columns="arm").dtypes.astype(str)) <= {"int64", "float64"}


@pytest.mark.parametrize("form", WRITERS)
def test_truncated_file(tmp_path, form):
    path = written(tmp_path, form)
    data = path.read_bytes()
    for size in (30, len(data) // 2 + 1, len(data) - 101):
        path.write_bytes(data[:size])
        with pytest.raises(DataError):
            read_file(path)


@pytest.mark.parametrize(
    ("form", "module", "extra"),
    [
        ("xlsx", "openpyxl", "excel"),
        ("sav", "pyreadstat", "spss"),
        ("xpt", "pyreadstat", "spss"),
    ],
)
def test_absent_reader_names_its_extra(tmp_path, monkeypatch, form, module, extra):
    path = written(tmp_path, form)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(DataError, match=rf'pip install "\.\[{extra}\]"'):
        read_table(path)


def workbook(folder, merge="", **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    for area in merge.split():
        page.merge_cells(area)
    book.save(path := folder / "book.xlsx")
    return path


def test_sheets(tmp_path):
    table = [["Title"], [], [None, "a", "b"], [None, 1.234, True], [None, " 2 ", False]]
    frame = read_table(workbook(tmp_path, "A1:C1", notes=[["Read"], ["me"]], data=table))
    assert frame.to_dict("list") == {"a": [1.234, 2], "b": ["TRUE", "FALSE"]}
    path = workbook(tmp_path, one=table, two=[["a", "b"], [1.234, "1.234,5"]])
    with pytest.raises(DataError, match="'one', 'two'"):
        read_table(path)
    with pytest.raises(DataError, match="no sheet named 1"):
        read_table(path, sheet=1)
    assert read_table(path, sheet="two", decimal=",").iloc[0].tolist() == [1.234, 1234.5]


def test_cells_that_are_no_gaps_and_no_numbers(tmp_path):
    rows = [
        ["id", "merged", "formula", "error", "date"],
        [1, "x", "=1+1", 1, 3],
        [2, None, 2, "#DIV/0!", datetime(2024, 4, 10)],
    ]
    _, faults = read_file(workbook(tmp_path, "B2:B3", data=rows))
    assert set(faults) == {"merged", "formula", "error", "date"}
    assert "row 3: '2024-04-10'" in faults["date"]


RECORDS = [[1, 120, 80], [2, 135, 85], [3, 110, 70]]


@pytest.mark.parametrize(
    ("top", "merge", "names"),
    [
        ([["id", "sys", "dia"], []], "A1:A2 B1:B2 C1:C2", ["id", "sys", "dia"]),
        ([["id", "Pressure"], [None, "sys", "dia"]], "A1:A2 B1:C1", ["id", "sys", "dia"]),
        ([["id", "BP"], [None, 2023, 2024]], "A1:A2 B1:C1", ["id", "BP 2023", "BP 2024"]),
        (
            [["Trial"], [], ["id", "sys", "dia"], []],
            "A1:C2 A3:A4 B3:B4 C3:C4",
            ["id", "sys", "dia"],
        ),
        ([["id", "sys", "dia"]], "A7:C8", ["id", "sys", "dia"]),
        ([["id", "sys", "dia"]], "A5:C5 E2:F3", ["id", "sys", "dia"]),
    ],
)
def test_merged_names_and_empty_merges(tmp_path, top, merge, names):
    frame = read_table(workbook(tmp_path, merge, data=top + RECORDS))
    assert_frame_equal(frame, pd.DataFrame(RECORDS, columns=names))


def test_a_merged_note_below_the_table(tmp_path):
    rows = [["id", "sys", "dia"], *RECORDS, [], ["Source: the ward's book"]]
    with pytest.warns(BayescensWarning, match="row 6 .* as a footer"):
        frame = read_table(workbook(tmp_path, "A6:C7", data=rows))
    assert frame.to_numpy().tolist() == RECORDS


def test_a_name_merged_into_the_first_record_takes_no_values(tmp_path):
    rows = [["id", "sys", "dia"], [None, 120, 80], *RECORDS[1:]]
    frame, faults = read_file(workbook(tmp_path, "A1:A2", data=rows))
    assert frame["sys"].tolist() == [120, 135, 110]
    assert list(faults) == ["id"]


def test_transport_file_from_windows(tmp_path):
    frame = pd.DataFrame({"y": [1.5, 2.0], "who": ["a", "b#c"]})
    path = tmp_path / "data.xpt"
    pyreadstat.write_xport(frame, str(path), column_labels=["Patient@s age", None])
    path.write_bytes(path.read_bytes().replace(b"t@s", b"t\x92s"))
    assert_frame_equal(read_table(path), frame)
    path.write_bytes(path.read_bytes().replace(b"b#c", b"b\x92c"))
    with pytest.warns(BayescensWarning, match="cp1252"):
        assert read_table(path)["who"].tolist() == ["a", "b’c"]


def test_old_workbook():
    pytest.importorskip("xlrd")
    frame, faults = read_file(DATA / "files" / "old.xls")
    assert frame["n"].dtype == np.int64
    assert frame[["n", "x", "flag", "day"]].iloc[0].tolist() == [3, 1.234, "TRUE", "2024-04-10"]
    assert list(faults) == ["error"]
    assert "#DIV/0!" in faults["error"]


LABELLED = pd.DataFrame(
    {"flag": [0, 1, 1], "turned": [0, 1, 1], "arm": [2, 1, 3], "count": [0, 4, 99]}
)
LABELS = {
    "flag": {0: "exact", 1: "censored"},
    "turned": {0: "yes", 1: "no"},
    "arm": {1: "placebo", 2: "drug", 3: "both"},
    "count": {99: "refused"},
}


@pytest.mark.parametrize("form", ["dta", "sav"])
def test_value_labels(tmp_path, form):
    path = tmp_path / f"data.{form}"
    getattr(pyreadstat, f"write_{form}")(LABELLED, str(path), variable_value_labels=LABELS)
    with pytest.warns(BayescensWarning, match="99 = refused"):
        frame = read_table(path)
    assert frame.iloc[0].tolist() == [0, "yes", "drug", 0]
    assert list(frame["arm"].cat.categories) == ["placebo", "drug", "both"]
    for code in (99, "refused"):
        assert read_table(path, missing=code)["count"].isna().tolist() == [False, False, True]


def test_codes_declared_in_the_file(tmp_path):
    sav, dta = str(tmp_path / "data.sav"), str(tmp_path / "data.dta")
    pyreadstat.write_sav(LABELLED, sav, missing_ranges={"count": [99]})
    extended = pd.DataFrame({"count": [0, 4, "a"]})
    pyreadstat.write_dta(extended, dta, missing_user_values={"count": ["a"]})
    for path in (sav, dta):
        assert read_table(path)["count"].isna().tolist() == [False, False, True]


def test_parquet_types(tmp_path):
    stored = pd.DataFrame(
        {
            "single": np.array([99.9, 0.5], dtype="float32"),
            "nullable": pd.array([None, 2], dtype="Int8"),
            "exact": [Decimal("1.234"), Decimal("2.000")],
            "level": pd.Categorical(["a ", "z"], categories=["z", "a "]),
            "text": ["1", "oops"],
        },
        index=pd.Index([7, 8], name="id"),
    )
    frame, faults = read_file(written(tmp_path, "parquet", stored), missing=99.9)
    numbers = frame[["single", "nullable", "exact", "id"]].to_numpy()
    np.testing.assert_array_equal(numbers, [[np.nan, np.nan, 1.234, 7], [0.5, 2, 2, 8]])
    assert list(frame["level"].cat.categories) == ["z", "a"]
    assert list(faults) == ["text"]


def test_feather_from_polars(tmp_path):
    pl = pytest.importorskip("polars")
    grade = pl.Series(["high", None], dtype=pl.Enum(["low", "high"]))
    stored = pl.DataFrame({"n": [None, 10**17 + 1], "who": ["a", "b"], "grade": grade})
    for write in (stored.write_ipc, stored.write_ipc_stream):
        write(path := tmp_path / "data.arrow")
        frame = read_table(path)
        assert frame.isna().sum().tolist() == [1, 0, 1]
        assert (frame["n"][1], frame["who"][1], frame["grade"][0]) == (10**17 + 1, "b", "high")
        assert list(frame["grade"].cat.categories) == ["low", "high"]


def test_portable_file(tmp_path):
    frame = pd.DataFrame({"Y": [1.5, np.nan], "ARM": ["a", "b"]})
    pyreadstat.write_por(frame, str(path := tmp_path / "data.por"))
    assert_frame_equal(read_table(path), frame)
