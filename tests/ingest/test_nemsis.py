"""NEMSIS 3, as XML and as tables."""

import polars as pl
import pytest
from exports import STAGES, ZONE, assert_same, read, start, truth

from emsplan.errors import InputError
from emsplan.ingest.files import limits

c = pl.col
CALLS = truth(days=3)
ROW = pl.int_range(pl.len())
TABLE = CALLS.select(
    *(
        c(stage).dt.replace_time_zone(ZONE).dt.strftime("%FT%T%:z").alias(f"eTimes.{number:02}")
        for stage, number in zip(STAGES, (1, 3, 5, 6, 9, 11, 13), strict=True)
    ),
    c("id").alias("eResponse.03"),
    pl.when(ROW < 4).then(2205013).otherwise(2205001).alias("eResponse.05"),
    pl.when(ROW < 6)
    .then(2207011)
    .when(ROW < 9)
    .then(2207021)
    .otherwise(2207003)
    .alias("eResponse.07"),
    pl.when(c("priority") == 1).then(2215013).otherwise(2215003).alias("eResponse.15"),
    pl.format("{},{}", c("lat") + 0.01, "lon").alias("eResponse.17"),
    (2304999 + 2 * c("priority")).alias("eDispatch.05"),
    pl.format("{},{}", "lat", "lon").alias("eScene.11"),
    pl.when(ROW < 30).then(pl.lit("General")).otherwise(pl.lit("7701001")).alias("eDisposition.01"),
)
ROOT = '<EMSDataSet xmlns="http://www.nemsis.org">{}</EMSDataSet>'


def xml(table):
    def report(row):
        cells = (f"<{k}>{v}</{k}>" if v else f'<{k} NV="7701003"/>' for k, v in row.items())
        return f"<PatientCareReport><group>{''.join(cells)}</group></PatientCareReport>"

    reports = "".join(map(report, table.iter_rows(named=True)))
    return '<?xml version="1.0"?>' + ROOT.format(f"<Header>{reports}</Header>")


@pytest.mark.parametrize(
    "export",
    [xml(TABLE), TABLE.rename(lambda name: f"Dispatch arrival ({name.replace('.', '_')})")],
    ids=["xml", "table"],
)
def test_codes_are_decoded_and_the_scene_is_the_scene(tmp_path, export):
    history, summary = read(tmp_path, export)
    assert_same(history.calls, CALLS[9:])
    assert summary["rejected"] == {"no ambulance sent": 5, "not a medical call": 4}
    assert history.calls["als"].to_list() == (CALLS[9:]["priority"] == 1).cast(int).to_list()
    assert history.labels["hospital"].drop_nulls().to_list() == ["General"] * 21


def test_a_call_with_no_time_of_its_own_takes_the_dispatch_time(tmp_path):
    lost = TABLE[9:].with_columns(pl.when(ROW >= 10).then("eTimes.01"))
    _, setup = start(tmp_path, xml(lost))
    assert setup.summary["calls"] == 51
    assert any("gives 51 calls" in line and "there are 41" in line for line in setup.warnings)


def test_the_vehicles_position_never_stands_for_the_scene(tmp_path):
    with pytest.raises(InputError, match="where the vehicle was"):
        start(tmp_path, TABLE.with_columns(pl.lit(None).alias("eScene.11")))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]>' + ROOT.format("&b;"), "entities"),
        ('<!DOCTYPE kml [<!ENTITY b "c">]><kml>&b;</kml>', "entities"),
        (ROOT.format("<a>" * 200 + "</a>" * 200), "levels of elements"),
        ("<kml>" + "<Folder>" * 200 + "</Folder>" * 200 + "</kml>", "levels of elements"),
        (ROOT.format("<a>" + "x" * 300_000 + "</a>"), "bytes in one record"),
        (xml(TABLE)[:-40], "damaged or unfinished XML"),
        ('<?xml version="1.0"?><DEMDataSet/>', "of the kind 'DEMDataSet'"),
        ('{"features": [{"geometry": {"coordinates": ' + "[" * 5000 + "]" * 5000 + "}}]}", "JSON"),
        (b"SQLite format 3\0" + b"\1" * 52 + b"GPKG" + b"\1" * 500, "damaged or unfinished GIS"),
    ],
    ids=range(9),
)
def test_unsound_files_are_refused(tmp_path, monkeypatch, content, cause):
    monkeypatch.setattr(limits, "RECORD_BYTES", 100_000)
    with pytest.raises(InputError, match=cause):
        start(tmp_path, content)
