"""Compressed files and archives, and the files that are not read."""

import bz2
import gzip
import io
import lzma
import pickle
import sqlite3
import tarfile
import zipfile
from contextlib import closing

import numpy as np
import pandas as pd
import pyarrow
import pytest
from helpers import DATA
from pandas.testing import assert_frame_equal

import bayescens as bc
from bayescens.core.tables.reading import compression

FRAME = pd.DataFrame({"y": [3, 0, 7], "x": [0.5, np.nan, -1.25], "arm": ["a", "b", "a"]})
CSV = FRAME.to_csv(index=False).encode()


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def tarred(name, data):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        member = tarfile.TarInfo(name)
        member.size = len(data)
        archive.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


PACKERS = {
    "gz": lambda name, data: gzip.compress(data),
    "bz2": lambda name, data: bz2.compress(data),
    "xz": lambda name, data: lzma.compress(data, preset=1),
    "zst": lambda name, data: pyarrow.compress(data, "zstd", asbytes=True),
    "zip": lambda name, data: zipped({f"study/{name}": data}),
    "tar.gz": tarred,
}


@pytest.fixture
def save(tmp_path):
    def write(name, data):
        (path := tmp_path / name).write_bytes(data)
        return path

    return write


@pytest.mark.parametrize("form", ["csv", "dta", "xlsx", "parquet", "feather", "sav", "xpt", "rds"])
def test_any_format_in_any_packing(tmp_path, save, form):
    pyreadstat = pytest.importorskip("pyreadstat")
    path = tmp_path / f"data.{form}"
    {
        "csv": lambda: path.write_bytes(CSV),
        "dta": lambda: FRAME.to_stata(path, write_index=False),
        "xlsx": lambda: FRAME.to_excel(path, index=False),
        "parquet": lambda: FRAME.to_parquet(path),
        "feather": lambda: FRAME.to_feather(path),
        "sav": lambda: pyreadstat.write_sav(FRAME, str(path)),
        "xpt": lambda: pyreadstat.write_xport(FRAME, str(path)),
        "rds": lambda: path.write_bytes((DATA / "r" / "trial.rds").read_bytes()),
    }[form]()
    expected = bc.read_table(path) if form == "rds" else FRAME
    for suffix, pack in PACKERS.items():
        packed = save(f"{path.name}.{suffix}", pack(path.name, path.read_bytes()))
        assert_frame_equal(bc.read_table(packed), expected, check_dtype=False, check_exact=True)


@pytest.mark.parametrize("suffix", PACKERS)
def test_the_unpacked_size_has_a_limit(save, monkeypatch, suffix):
    monkeypatch.setattr(compression, "MOST_BYTES", 30_000)
    small, large = (PACKERS[suffix]("a.csv", b"a,b\n" + b"1,2\n" * n) for n in (4000, 8000))
    assert len(bc.read_table(save(f"a.csv.{suffix}", small))) == 4000
    with pytest.raises(bc.DataError, match="the limit for a compressed file"):
        bc.read_table(save(f"a.csv.{suffix}", large))


def test_a_stream_too_long_to_keep_while_it_is_measured(save, monkeypatch):
    monkeypatch.setattr(compression, "_CHUNK", 8)
    monkeypatch.setattr(compression, "_KEPT_CHUNKS", 2)
    assert_frame_equal(bc.read_table(save("a.csv.gz", gzip.compress(CSV))), FRAME)


@pytest.mark.parametrize("suffix", PACKERS)
def test_a_packed_file_that_is_cut_short(save, suffix):
    data = PACKERS[suffix]("a.csv", b"a,b\n" + b"".join(b"%d,2\n" % i for i in range(3000)))
    with pytest.raises(bc.DataError, match="cut short"):
        bc.read_table(save(f"a.csv.{suffix}", data[:-30]))


def test_an_archive_of_several_files(save):
    extras = {"README.txt": "About", "__MACOSX/._a.csv": b"\0", "form.pdf": "%PDF-"}
    for name in ("a.csv", "a.txt"):
        assert_frame_equal(bc.read_table(save("a.zip", zipped({name: CSV} | extras))), FRAME)
    path = save("b.zip", zipped({"wave/a.csv": "z\n1\n", "wave/b.csv": CSV}))
    with pytest.raises(bc.DataError, match=r"'wave/a.csv', 'wave/b.csv'.*sheet="):
        bc.read_table(path)
    assert_frame_equal(bc.read_table(path, sheet="b.csv"), FRAME)
    with pytest.warns(bc.DataWarning, match="and not 'more.txt'"):
        bc.read_table(save("c.zip", zipped({"a.csv": CSV, "more.txt": CSV})))
    with pytest.raises(bc.DataError, match="no file in it"):
        bc.read_table(save("d.zip", zipped({})))


def test_a_file_that_is_not_read_is_called_what_it_is(tmp_path, save):
    np.save(tmp_path / "a.npy", np.zeros(3))
    np.savez(tmp_path / "a.npz", np.zeros(3))
    with closing(sqlite3.connect(tmp_path / "a.db")) as database:
        database.execute("create table a (b)")
    kinds = {
        tmp_path / "a.npy": "a NumPy array",
        tmp_path / "a.npz": "a NumPy archive",
        tmp_path / "a.db": "an SQLite database",
        next((DATA / "saved").rglob("*.nc")): "netCDF file.*bayescens.load",
        save("a.pkl.gz", gzip.compress(pickle.dumps(FRAME))): "a Python pickle",
        save("a.csv", b"%PDF-1.7\n\0"): "a PDF document",
        save("a.7z", b"7z\xbc\xaf\x27\x1c\0\4"): "a 7-Zip archive",
        save("a.ods", zipped({"META-INF/manifest.xml": ""})): "OpenDocument",
        save("a.docx", zipped({"[Content_Types].xml": "", "word/document.xml": ""})): "Word",
        save("a.xlsb", zipped({"[Content_Types].xml": "", "xl/workbook.bin": ""})): "binary Excel",
        save("a.xpt", b"**COMPRESSED** **COMPRESSED**"): "a SAS CPORT file",
        save("a.sav", b"<!DOCTYPE html><p>Please log in"): "HTML",
        save("a.json", FRAME.to_json(orient="records").encode()): "JSON",
        save("a.bin", bytes(range(256))): "not text.*nor in a binary format that is read",
    }
    for path, kind in kinds.items():
        with pytest.raises(bc.DataError, match=kind) as caught:
            bc.read_table(path)
        assert "damaged" not in str(caught.value)
