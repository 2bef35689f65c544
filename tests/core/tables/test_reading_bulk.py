"""Long files take a faster way, which must give what the general reader gives."""

import warnings

import numpy as np
import pytest

from bayescens.core.support.errors import DataError
from bayescens.core.tables.reading import delimited, read_file
from bayescens.core.tables.reading.bulk import read_bulk
from bayescens.core.tables.reading.options import Options

X = np.random.default_rng(1).normal(size=1000) * 10.0 ** np.arange(-190, 10).repeat(5)
LINES = ["Title", "arm,x,n", *(f'"a, {i % 2}",{x!r},{i % 7}' for i, x in enumerate(X.tolist()))]
ODD_CELLS = ["", "NA", ".", "-99", "1.000", "word", "True", "20+", "inf", "1e999", " 3 ", "9" * 17]
ODD_LINES = [
    *(f"b,{cell},1" for cell in ODD_CELLS),
    *(f"NA,1,{cell}" for cell in ODD_CELLS),
    *["", ",,", "arm,x,n", "b,1", "b,1,2,", 'b",1,2', '"b,1,2', '"b\nc",1,2', '"b,1",2', ",1,2"],
    "b,1\nb,1,2,3",
]


def outcome(path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            frame, faults = read_file(path, missing=-99)
        except DataError as error:
            return str(error)
    return repr(frame.to_dict("list")), list(frame.dtypes), faults, [str(w.message) for w in caught]


def test_regular_file_takes_the_fast_way_and_is_exact():
    table = read_bulk("\n".join(LINES), ",", Options((), None, None, None, None, None))
    np.testing.assert_array_equal(table.columns[1].values, X)


@pytest.mark.parametrize(
    ("at", "line"), [*((900, line) for line in ODD_LINES), (1002, "Total,1,2"), (1002, "A note,,")]
)
def test_both_ways_agree(tmp_path, monkeypatch, at, line):
    path = tmp_path / "long.csv"
    path.write_text("\n".join([*LINES[:at], line, *LINES[at:]]))
    fast = outcome(path)
    monkeypatch.setattr(delimited, "read_bulk", lambda *_: None)
    assert fast == outcome(path)
