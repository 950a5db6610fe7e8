"""One small table in every container, encoding and dialect."""

import bz2
import csv
import gzip
import io
import json
import subprocess
import sys
import zipfile

import numpy as np
import polars as pl
import pytest
from support import CASES

from emsplan.errors import InputError
from emsplan.ingest.files import decoding, limits
from emsplan.ingest.files.formats import read_allocation, read_columns, read_requests
from emsplan.ingest.files.writing import encode_csv

TEXT = "station,minutes\nSüd €,6.44\n007,13.025\n"
ROWS = [("Süd €", 6.44), ("007", 13.025)]
FRAME = pl.DataFrame(ROWS, ["station", "minutes"], orient="row")


def zipped(**members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def written(method, **options):
    data = io.BytesIO()
    getattr(FRAME, method)(data, **options)
    return data.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, columns=("station", "minutes")):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_columns(path, columns, numbers=["minutes"])

    return read


FORMS = {
    "utf-8 with a mark": TEXT.encode("utf-8-sig"),
    "utf-16 little": ("\ufeff" + TEXT).encode("utf-16-le"),
    "utf-16 big": ("\ufeff" + TEXT).encode("utf-16-be"),
    "utf-16 big with no mark": TEXT.encode("utf-16-be"),
    "windows": TEXT.replace("\n", "\r\n").encode("cp1252"),
    "old mac line ends": TEXT.replace("\n", "\r"),
    "no last line end": TEXT.strip(),
    "a stray zero byte": TEXT.replace("007", "007\0"),
    "names that look like patterns": "^station$,*minutes,*\nSüd €,6.44,\n007,13.025,\n",
    "tabs": TEXT.replace(",", "\t"),
    "bars": TEXT.replace(",", "|"),
    "semicolons and decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'station,minutes\nSüd €,"6,44"\n007,"13,025"\n',
    "excel's separator line": "sep=;\n" + TEXT.replace(",", ";"),
    "title and blank rows": "Stations, May, draft\nBy:,me\n\n" + TEXT.replace("\n", "\n,\n\n"),
    "case and spacing": ' STATION , Minutes \n Süd € , 6.44\n "007", "13.025"\n',
    "header with a line break": 'station,"Minu\ntes"\nSüd €,6.44\n007,13.025\n',
    "repeated header": TEXT.replace("007", "station,minutes\n007"),
    "trailing separators": "station,minutes\nSüd €,6.44,\n007,13.025,,\n",
    "gzip": gzip.compress(TEXT.encode("utf-16")),
    "bzip2": bz2.compress(TEXT.encode()),
    "zip": zipped(**{"README.txt": "hello", "__MACOSX/._a.csv": "\0", "a.csv": TEXT}),
    "xlsx": written("write_excel", position="C4"),
    "zipped xlsx": zipped(**{"a.xlsx": written("write_excel")}),
    "parquet": written("write_parquet"),
    "json": written("write_json"),
    "json lines": written("write_ndjson"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_the_same(read, form):
    assert read(FORMS[form]).drop("line").rows() == ROWS


def test_lines_are_those_an_editor_shows(read):
    assert read('Title\n\nstation,minutes\n"a\nb",1\n\nc,2\n')["line"].to_list() == [4, 7]
    assert read(FORMS["xlsx"])["line"].to_list() == [5, 6]


@pytest.mark.parametrize("seed", range(4))
def test_blocks_agree_with_the_csv_module(read, monkeypatch, seed):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 2001)
    rng, text = np.random.default_rng(seed), io.StringIO()
    pieces = ["a", "ü", ",", '"', "\n", "x,1\n", "€"]
    rows = [(f"<{''.join(rng.choice(pieces, rng.integers(4)))}>", float(n)) for n in range(900)]
    csv.writer(text).writerows([("station", "minutes"), *rows])
    table = read(text.getvalue().encode("utf-16" if seed % 2 else "utf-8"))
    assert table.drop("line").rows() == rows
    assert table["line"].to_list() == list(
        2 + np.cumsum([0] + [1 + s.count("\n") for s, _ in rows[:-1]])
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("station,minutes\n", "no rows"),
        ("station,mins\na,1\n", "no column minutes"),
        ("station,minutes,Minutes\na,1,2\n", "two columns"),
        ("station,minutes\na,1\nb,6,44\n", "line 3: more cells"),
        ('station,minutes\n"a,1\nb,2\n', "line 2: a quote"),
        ("station,minutes\na,1\nb,soon\n", "line 3: minutes is 'soon'"),
        ("station,minutes\na,inf\n", "not a number"),
        ('station,minutes\na,"1,234"\n', "two ways"),
        (gzip.compress(TEXT.encode())[:-9], "unfinished"),
        (FORMS["parquet"][:-9], "unfinished"),
        (FORMS["xlsx"][:-90], "unfinished"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text table"),
        (b"station,minutes\n\x81,1\n", "code page"),
        ('[{"station": "a",', "not valid JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_what_cannot_be_read_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_marks_between_thousands(read):
    assert read('station,minutes\na,"1,234"\nb,2.5\n')["minutes"].to_list() == [1234, 2.5]
    assert read("station;minutes\na;1.234\nb;2,5\nc;1 000,5\n")["minutes"].to_list() == [
        1234,
        2.5,
        1000.5,
    ]


@pytest.mark.parametrize(
    ("limit", "value", "content"),
    [
        ("FILE_BYTES", 10, TEXT),
        ("ROWS", 1, TEXT),
        ("ROWS", 1, FORMS["parquet"]),
        ("COLUMNS", 1, TEXT),
        ("LINE_BYTES", 5, TEXT + "x" * 9),
        ("UNPACKED_BYTES", 1000, gzip.compress(TEXT.encode() * 99)),
        ("UNPACKED_BYTES", 1000, zipped(**{"a.csv": TEXT * 99})),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isupper() else "",
)
def test_limits(read, monkeypatch, limit, value, content):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match="which is the limit"):
        read(content)


def test_the_widest_table_allowed(read):
    filler = "".join(f",c{n}" for n in range(limits.COLUMNS - 2))
    assert read(TEXT.replace("\n", filler + "\n")).drop("line").rows() == ROWS


def test_guarded_text_comes_back_as_it_was(read):
    names = ["=1+1", "'=1", "-x", "@a", "'plain", "x^y"]
    table = pl.DataFrame({"station": names, "minutes": -1.5})
    assert read(encode_csv(table)).drop("line").equals(table)


@pytest.mark.parametrize(
    "content",
    [
        "Station;Units;Reserved\nA;2;1\nB;1;\n",
        '{"A": {"units": 2, "reserved": 1}, "B": 1}',
        '[{"station": "A", "units": 2, "reserved": 1}, {"station": "B", "units": 1}]',
        json.dumps(
            {"format": 1, "allocation": {"A": {"units": 2, "reserved": 1}, "B": {"units": 1}}}
        ),
    ],
)
def test_allocations(tmp_path, content):
    (tmp_path / "a").write_text(content, encoding="utf-16")
    allocation = read_allocation(tmp_path / "a", ["C"])
    assert allocation.stations == ("A", "B", "C")
    assert (allocation.units.tolist(), allocation.reserved.tolist()) == ([2, 1, 0], [1, 0, 0])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("station,units\nA,1\nA,2\n", "line 3: station 'A' comes twice"),
        ("station,units\nA,1.5\n", "whole number"),
        ("station,units\nA,\n", "line 2: units is empty"),
        ("station,units,reserved\nA,1,2\n", "reserved = 2"),
        ("station,units,shift\nA,1,day\nB,1,night\n", "several shifts"),
        ("station,units\nA,1\nB,2\nTotal,3\n", "line 4: Total is a sum"),
        ('{"A": 1, "A": 2}', "twice"),
        ('{"format": 2, "allocation": {}}', "Upgrade"),
        ('{"status": "infeasible", "allocation": null}', "no allocation"),
    ],
)
def test_bad_allocations(tmp_path, content, message):
    (tmp_path / "a").write_text(content)
    with pytest.raises(InputError, match=message):
        read_allocation(tmp_path / "a")


def test_a_request_table_from_a_european_spreadsheet(tmp_path):
    source = CASES / "requests-1.csv"
    (tmp_path / "t").write_text(source.read_text().replace(",", ";").replace(".", ","), "utf-16")
    assert (
        read_requests(tmp_path / "t").response_min.tolist()
        == read_requests(source).response_min.tolist()
    )
    assert sorted(read_requests(source).response_min) == sorted(pl.read_csv(source)["response_min"])


def test_replay_need_not_import_the_heavy_libraries():
    code = (
        "import sys, emsplan.ingest.files.formats; print({'duckdb', 'pydantic'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
