"""What holds for any file."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayescens.core.support.errors import DataError
from bayescens.core.tables.reading import read_file, read_table
from bayescens.core.tables.reading.columns import TextColumn
from bayescens.core.tables.reading.options import Codes
from bayescens.core.tables.reading.plain import read_plain

pytestmark = pytest.mark.filterwarnings("ignore::bayescens.core.support.errors.BayescensWarning")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)

PIECES = [*',,;\t|\n\n\r" .-+e01a#é\ufeff\0', "NA", "1,234", "1.5", "20+", "yes", "Total", "inf"]
STARTS = [b"", b"\xff\xfe", b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"$FL2", b"PAR1\x15"]
cells = st.lists(st.sampled_from(PIECES), max_size=2).map("".join)
contents = st.one_of(
    st.tuples(st.sampled_from(STARTS), st.binary()).map(b"".join),
    st.lists(st.sampled_from(PIECES), max_size=40).map("".join).map(str.encode),
    st.lists(st.tuples(cells, cells).map(";".join)).map(lambda r: "\n".join(["a;b", *r]).encode()),
)
options = st.fixed_dictionaries(
    {},
    optional={
        "missing": st.sampled_from([1, "a", {"a": [0, "1.5"]}]),
        "separator": st.sampled_from(",; ^"),
        "decimal": st.sampled_from(".,"),
        "header_row": st.integers(1, 3),
    },
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("any") / "data.csv"


@settings(seeded, max_examples=600)
@given(contents, options)
def test_any_input_is_read_or_refused(path, content, chosen):
    path.write_bytes(content)
    with suppress(DataError):
        frame, faults = read_file(path, **chosen)
        assert len(frame)
        assert frame.columns.is_unique
        assert set(faults) <= set(frame.columns)


@seeded
@given(st.lists(st.floats(), min_size=1), st.sampled_from([",.", ";,", "\t."]))
def test_floats_come_back_exactly(path, values, marks):
    frame = pd.DataFrame({"half": 0.5, "x": values})
    frame.to_csv(path, index=False, sep=marks[0], decimal=marks[1])
    np.testing.assert_array_equal(read_table(path)["x"].to_numpy(), values, strict=True)


@seeded
@given(
    st.lists(
        st.sampled_from(["", "NA", "1", "-9", "0.123", "1.234", "2.", "1e3", "+07"]), min_size=1
    ),
    st.sampled_from([None, ".", ","]),
    st.sampled_from([Codes(frozenset(), ()), Codes(frozenset({"-9"}), (-9.0,))]),
)
def test_fast_path_agrees_with_the_general_one(texts, decimal, codes):
    given_cells = np.array(texts, dtype=object)
    if plain := read_plain(given_cells, codes, decimal):
        general = TextColumn("x", given_cells, codes, str)
        assert plain.marks == general.marks
        np.testing.assert_array_equal(plain.values, general.convert(decimal, set()), strict=True)
