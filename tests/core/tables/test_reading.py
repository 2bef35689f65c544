"""Text files as people save them."""

import gzip
import re
from math import inf, nan

import numpy as np
import pandas as pd
import pytest
from helpers import DATA
from pandas.testing import assert_frame_equal

from bayescens.core.support.errors import BayescensWarning, DataError
from bayescens.core.tables.reading import parse_bound, read_file, read_table


@pytest.fixture
def save(tmp_path):
    def write(content):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def column(cells, separator=";"):
    return f"id{separator}v\n" + "".join(f"{i}{separator}{c}\n" for i, c in enumerate(cells))


def assert_values(series, expected):
    assert series.astype(object).where(series.notna(), None).tolist() == expected


def gaps_as(marker):
    return lambda text: re.sub(r"(?<=,)(?=[,\n])", marker, text)


SAVED = {
    "clean": lambda text: text,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "cr": lambda text: text.replace("\n", "\r"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "decimal comma": lambda text: text.replace(",", ";").replace(".", ","),
    "sep line": lambda text: "sep=:\n" + text.replace(",", ":"),
    "title": lambda text: "Trial results\n\n" + text,
    "padded title": lambda text: "Trial" + "," * text.split()[0].count(",") + "\n" + text,
    "blank lines": lambda text: text.replace("\n", "\n \n\n"),
    "spaces": lambda text: text.replace(",", " ,\u00a0"),
    "quotes and spaces": lambda text: re.sub(r"[^,\n]+", r' "\g<0>" ', text),
    "trailing separator": lambda text: text.replace("\n", ",\n"),
    "minus sign": lambda text: text.replace("-", "−"),
    **{f"gaps as {marker}": gaps_as(marker) for marker in ("NA", "N/A", ".", "na", "NULL")},
}


@pytest.mark.parametrize("name", ["censored", "zib", "validation", "biased"])
@pytest.mark.parametrize("way", SAVED)
def test_saved_file_equals_the_clean_one(save, name, way):
    path = DATA / f"{name}.csv"
    expected = pd.read_csv(path)
    assert_frame_equal(read_table(save(SAVED[way](path.read_text()))), expected, check_exact=True)


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1,5", "1,234"], {}, [1.5, 1.234]),
        (["1.234,5", "2.000"], {}, [1234.5, 2000]),
        (["1 234,5", "7"], {}, [1234.5, 7]),
        (["1,234", "7"], {"decimal": "."}, [1234, 7]),
        (["1,234", "7"], {"decimal": ","}, [1.234, 7]),
        (["1.234", "0.5"], {}, [1.234, 0.5]),
        (["9007199254740993", "1"], {}, [9007199254740993, 1]),
        (["9007199254740993", ""], {}, [9007199254740993, None]),
        ([str(10**20 + 1), "", "-99"], {"missing": -99}, [10**20 + 1, None, None]),
        (["yes", "Y", "1", "N", "0", "no", "no", "na"], {}, [*["yes"] * 3, *["no"] * 4, None]),
        (["1", "0", "1", "Y", "N"], {}, ["Y", "N", "Y", "Y", "N"]),
        (["-Inf", "1"], {}, [-inf, 1]),
        (["inf", "NA"], {}, [inf, None]),
        (["-99", "-99,0", "3"], {"missing": -99}, [None, None, 3]),
        (["-99.0", "3", "?"], {"missing": ["-99", "?"]}, [None, 3, None]),
        (["a", "-99", "b"], {"missing": -99}, ["a", None, "b"]),
        (["None", "NULL", "Na", "mild", "NA"], {}, ["None", "NULL", "Na", "mild", None]),
        (["Yes", "yes", "Yes", "NO", "1", "na"], {}, ["Yes", "Yes", "Yes", "NO", "Yes", None]),
        (["AA", "Aa", "aa"], {}, ["AA", "Aa", "aa"]),
        (["F", "N", "T"], {}, ["F", "N", "T"]),
        (["e\u0301", "é "], {}, ["é", "é"]),
        (["3,0", " 20+", "≥20", "-99"], {"missing": -99}, ["3.0", "20+", "≥20", None]),
        (["<18.5", "18.5-25", ">25"], {}, ["<18.5", "18.5-25", ">25"]),
        (["01.02.2024", "2024-01-02"], {}, ["01.02.2024", "2024-01-02"]),
    ],
)
def test_column_values(save, cells, options, expected):
    assert_values(read_table(save(column(cells)), **options)["v"], expected)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1", "2", "tow", "3"], "line 4: 'tow'"),
        (["1", "None", "2"], "'None'"),
        (["0", "lost", "lost", "lost"], "'lost'"),
        (["1", "20+", "many"], r"1 row at fault \(line 4: 'many'"),
        (["(1.5)", "(2.5)", "(3.5)", "1"], "'\\(1.5\\)'"),
        (["12%", "15%"], "'12%'"),
        (["1_000", "2"], "'1_000'"),
        (["10²", "2"], "'10²'"),
        (["1,234", "7"], "ambiguous.*decimal="),
        (["1.234", "7"], "ambiguous"),
        (["1.5", "1,234"], "ambiguous"),
        (["1.5", "2.5", "1,5"], "mixes.*line 4"),
        (["9007199254740993", "0.5"], "too long"),
        (["1e999", "1"], "too large"),
    ],
)
def test_faulty_column(save, cells, message):
    path = save(column(cells))
    with pytest.raises(DataError, match=message):
        read_table(path)
    frame, faults = read_file(path)
    assert list(faults) == ["v"]
    assert re.search(message, faults["v"])
    assert_values(frame["v"], [cell or None for cell in cells])
    assert frame["id"].dtype == np.int64


def test_other_columns_settle_the_decimal_mark(save):
    assert read_table(save("a;b\n1,234;0,5\n"))["a"][0] == 1.234
    assert read_table(save("a,b\n1.234,5\n"))["a"][0] == 1.234
    assert list(read_file(save("a;b\n1.234;0,5\n"))[1]) == ["a"]
    assert list(read_file(save("a;b\n1,2;0.5\n"))[1]) == ["a"]


def test_codes_by_column(save):
    frame = read_table(save("a,b\n9,9\n1,1\n"), missing={"a": 9})
    assert_frame_equal(frame, pd.DataFrame({"a": [nan, 1], "b": [9, 1]}))


def test_duplicate_and_absent_names(save):
    frame, faults = read_file(save(",a,a ,b\n1,2,3,4\n"))
    assert list(frame) == ["unnamed_1", "a", "a_3", "b"]
    assert list(faults) == ["a", "a_3"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("a,b\n", {}, "no data rows"),
        ("1,2\n3,4\n", {}, "holds numbers"),
        ("y\n1,5\n2,5\n", {}, "separator=';'"),
        ("a b\n1 2\n3 4\n", {}, "separator=' '"),
        ("a,b,c\n1,2,3\n4,5", {}, "line 3.*cut short"),
        ("a,b,c\n1,2,\n4,5,5,\n6,7,\n", {}, "line 3.* has 4"),
        ("a,b\n1,2,3\n2,5,6\n", {}, "fewer names"),
        ('a,b\n1,"x\n2,y\n', {}, "line 2 on"),
        ("a,b\nx,y\n\ufeffa,b\nz,w\n", {}, "repeated in line 3"),
        ("a,b\nkg,cm\n1,2\n", {}, "units"),
        ("a,b\nx,1\ny,2\nTotal,3\n", {}, "summary"),
        ("<html><table>", {}, "HTML"),
        ("a,b\né,1\n".encode() + b"\xe9,2\n", {}, "part of it"),
        (b"a,b\n1,2\n" + bytes(40), {}, "zero bytes, the first in line 3"),
        ("a,b\n1,2\n", {"missing": {"aa": 1}}, "Did you mean 'a'"),
        ("a,b\n1,2\n", {"encoding": "nope"}, "no text encoding"),
        ("a,b\n1,2\n", {"header_row": 0}, "from 1"),
        ("a,b\n1,2\n", {"header_row": 9}, "does not exist"),
        ("a,b\n1,2\n", {"sheet": "x"}, "does not apply"),
    ],
)
def test_faulty_file(save, content, options, message):
    with pytest.raises(DataError, match=message):
        read_file(save(content), **options)


def test_absent_file(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(DataError, match="Cannot read"):
            read_table(path)


@pytest.mark.parametrize(
    ("content", "message", "expected"),
    [
        ("a\n1\n\n3\n", "read as missing", [1, None, 3]),
        ("a\n1\n3\n\n", "1 blank line at the end", [1, 3]),
        ("a,b\n1,2\n,\n3,4\n", r"1 row .*\(line 3\)", [1, 3]),
        ("Site,4,,,\na,b,c,d,e\n1,2,3,4,5\n", "line 1 above", [1]),
        ("name\na, b\nc, d\n", "line 1 above", ["c"]),
        ("Trial, 2024\na,b,c\n1,2,3\n", "line 1 above", [1]),
        ("a,b\nx,1\nSource: me,\n", "as a footer", ["x"]),
        ("a,b,c\nx,1,2\ny,3,4\nNotes,,\n", r"Left out line 4 \('Notes'", ["x", "y"]),
        ("a,b,c\n1,1,2\n\nNotes,,\nall fasting,,\n", "line 4 .* and line 5 as a footer", [1]),
        ("a,b\n1,2\n* estimated\n", "as a footer", [1]),
        ("a,b,c\nRome,1,2\nKey West,,\n", "was read as data", ["Rome", "Key West"]),
        ("a,b\n1,1\n2,2\n\n3,3\n", "footer", [1, 2, 3]),
        ('a,b\n1,"x\n2,y"\n', "lines 2 to 3", [1]),
        (b"a,b\nZ\xfcrich,1\n", "cp1252", ["Zürich"]),
    ],
)
def test_assumptions_are_announced(save, content, message, expected):
    with pytest.warns(BayescensWarning, match=message):
        assert_values(read_table(save(content))["a"], expected)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("a,b\n1,2\nNA,NA\n", {}, [1, None]),
        ("a,b\ntotal,1\npartial,2\ntotal,3\n", {}, ["total", "partial", "total"]),
        ("a,b,c\nx,1,2\ny,3,4\nx,,\n", {}, ["x", "y", "x"]),
        ("a,b,c\nP1,1,2\nP2,3,4\nP3,,\n", {}, ["P1", "P2", "P3"]),
        ("a,b,c\nx,1,2\nNotes,NA,NA\n", {}, ["x", "Notes"]),
        (",a\n0,5\n1,6\n", {}, [5, 6]),
        ("x,y\n\na,2020\n1,2\n", {"header_row": 3}, [1]),
        ("a\n1,5\n", {"separator": ";"}, [1.5]),
        ("a  b\n1  2\n", {"separator": " "}, [1]),
        ("a,b\n1,x;y\n2,x;z\n", {}, [1, 2]),
        ("a,b\nŁódź,1\n".encode("cp1250"), {"encoding": "cp1250"}, ["Łódź"]),
    ],
)
def test_layouts(save, content, options, expected):
    assert_values(read_table(save(content), **options)["a"], expected)


def test_a_footer_below_a_long_table(save):
    text = "who,y,x\n" + "".join(f"p{i},{i},0.5\n" for i in range(2000)) + "Notes,,\n"
    with pytest.warns(BayescensWarning, match="line 2002 .* as a footer"):
        assert read_table(save(text))["y"].tolist() == list(range(2000))


def test_parse_bound():
    for text in ("20+", ">=20", " ≥ 20 ", ">19"):
        assert parse_bound(text) == (20, inf)
    for text in ("<=3", "≤3", "<4"):
        assert parse_bound(text) == (0, 3)
    assert parse_bound("4-10") == parse_bound("4–10") == (4, 10)
    for text in ("20", "-4", "<0", "10-4", "<0.5", "01-02", "+", ""):
        assert parse_bound(text) is None
