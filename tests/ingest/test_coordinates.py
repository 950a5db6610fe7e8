"""Coordinate systems and GIS files: right positions, or a refusal with the likely cause."""

import json
import zipfile

import polars as pl
import pytest
import shapely
from exports import assert_same, edit, plain, read, save, save_layer, start, truth
from pyproj import Transformer

from emsplan.errors import InputError
from emsplan.ingest.files.positions import parse_positions
from emsplan.ingest.places import read_places, read_stations
from emsplan.ingest.store.refresh import load_history, refresh
from emsplan.settings.inputs import PlacesSettings

c = pl.col
CALLS = truth()
STATIONS = "station,lat,lon\nA,40.69,-73.91\nB,40.72,-73.88\n"


def moved(calls, epsg):
    x, y = Transformer.from_crs(4326, epsg, always_xy=True).transform(calls["lon"], calls["lat"])
    return calls.with_columns(lon=pl.Series(x), lat=pl.Series(y))


def test_another_geographic_system_is_converted():
    # The Airy transit circle is at longitude 0 on the British maps, and about 100 m west in WGS 84.
    cells = pl.DataFrame({"y": ["51.4773"], "x": ["0.0001"]})
    lat, lon = parse_positions(cells, {"lat": "y", "lon": "x"}, 4277)
    assert (lat[0], lon[0]) == pytest.approx((51.4778, -0.0015), abs=1e-4)


@pytest.mark.parametrize(
    ("calls", "options", "cause"),
    [
        (moved(CALLS, 32118), {"epsg": 2263}, "look like metres"),
        (moved(CALLS, 2263), {"epsg": 32118}, "look like feet"),
        (moved(CALLS, 32618).rename({"lat": "lon", "lon": "lat"}), {"epsg": 32618}, "look swapped"),
        (moved(CALLS, 32618), {"epsg": 32633}, "far from the time zone"),
        (moved(CALLS, 32618), {"epsg": 32617, "stations": STATIONS}, "neighbouring zone"),
        (CALLS, {"epsg": 4277}, "outside the area"),
        (CALLS, {"epsg": 999_999}, "no known coordinate system"),
        (CALLS.with_columns(-c("lon")), {}, "west is negative"),
        (CALLS.with_columns(-c("lon")), {"stations": STATIONS}, "calls .* west is negative"),
        (CALLS.with_columns(c("lat") + 1), {"stations": STATIONS}, "km from the calls"),
    ],
    ids=range(10),
)
def test_misplaced_calls_are_refused_with_the_cause(tmp_path, calls, options, cause):
    if "stations" in options:
        options = options | {"stations": save(tmp_path / "s.csv", STATIONS)}
    with pytest.raises(InputError, match=cause):
        start(tmp_path, plain(calls), **options)


def test_degrees_that_lost_their_point_and_their_last_zeros(tmp_path):
    stations = save(tmp_path / "s.csv", STATIONS)
    export = plain(CALLS).with_columns(c("lat", "lon").str.replace(".", "", literal=True))
    assert export["lat"].str.len_chars().n_unique() > 1
    assert_same(read(tmp_path / "a", export, stations=stations)[0].calls, CALLS)
    with pytest.raises(InputError, match="lost their decimal point"):
        start(tmp_path / "b", export)


def test_degrees_minutes_and_seconds_run_together_are_no_decimals(tmp_path):
    calls = CALLS.with_columns(c("lat") - 0.6, c("lon") + 0.8)
    size = c("lat", "lon").abs()
    digits = size.floor() * 10**4 + (size * 60 % 60).floor() * 100 + (size * 3600 % 60).floor()
    export = plain(calls).with_columns(calls.select((digits * c("lat", "lon").sign()).cast(int)))
    with pytest.raises(InputError, match="not degrees"):
        start(tmp_path, export, stations=save(tmp_path / "s.csv", "name,lat,lon\nA,40.1,-73.1\n"))


@pytest.mark.parametrize("name", ["calls.gpkg", "calls.shp", "calls.shp.zip", "calls.kml"])
def test_calls_in_a_gis_layer(tmp_path, name):
    points = shapely.points(moved(CALLS, 2263).select("lon", "lat").to_numpy())
    fields = (
        plain(CALLS)
        .drop("lat", "lon")
        .rename({"id": "incident", "at_hospital": "at_hosp"})
        .to_dict(as_series=False)
    )
    assert_same(
        read(tmp_path, save_layer(tmp_path / name, points, fields, "EPSG:2263"))[0].calls, CALLS
    )


def test_fires_are_left_out_of_a_shapefile_whose_names_were_cut(tmp_path):
    fields = {
        "Master Inc": CALLS["id"],
        "Response D": plain(CALLS)["received"],
        "Response T": ["EMS", "EMS", "FIRE", "ALM"] * 30,
    }
    points = shapely.points(CALLS.select("lon", "lat").to_numpy())
    _, setup = start(tmp_path, save_layer(tmp_path / "calls.shp", points, fields))
    assert setup.summary["calls"] == 60
    assert any("these are not used: Master Inc." in warning for warning in setup.warnings)


def test_an_edit_of_a_shapefiles_table_is_noticed(tmp_path):
    points = shapely.points([(-73.9, 40.7), (-73.8, 40.7)])
    path = save_layer(tmp_path / "s.shp", points, {"name": ["A", "B"], "status": ["Open", "Open"]})
    service, _ = start(tmp_path, plain(CALLS), stations=path)
    save_layer(path, points, {"name": ["A", "B"], "status": ["Open", "Closed"]})
    assert refresh(service).summary["stations"] == 1
    service = edit(service, "# keep_closed = false", "keep_closed = true")
    assert load_history(service).stations.height == 2


def test_layers_are_chosen_by_name_and_folders_are_joined(tmp_path):
    def kml(*folders):
        mark = "<Placemark><name>{}</name><Point><coordinates>-73.9,40.7</coordinates></Point>"
        body = (f"<Folder><name>{f}</name>{mark.format(f)}</Placemark></Folder>" for f in folders)
        return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{"".join(body)}</Document></kml>'

    with zipfile.ZipFile(tmp_path / "map.kmz", "w") as archive:
        archive.writestr("doc.kml", kml("Hospitals", "North", "South"))
    assert read_stations(tmp_path / "map.kmz")["station"].to_list() == ["North", "South"]
    hospitals = read_places(tmp_path / "map.kmz", PlacesSettings(path="x"), kind="hospitals")
    assert hospitals.frame["name"].to_list() == ["Hospitals"]


def arcgis_kml(rows):
    """As Layer To KML writes it: the fields are a table, inside a table with a heading."""

    def mark(lat, lon, **fields):
        cells = "".join(f"<tr>\n<td>{k}</td>\n<td>{v}</td>\n</tr>\n" for k, v in fields.items())
        table = (
            f'<table><tr><td>1</td></tr><tr><td><table style="x">{cells}</table></td></tr></table>'
        )
        point = f"<Point><coordinates>{lon},{lat},0</coordinates></Point>"
        return f"<name>label</name><description><![CDATA[{table}]]></description>{point}"

    marks = "".join(f"<Placemark>{mark(**row)}</Placemark>" for row in rows)
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{marks}</Document></kml>'


def test_the_fields_of_an_arcgis_kml_are_read_from_its_balloons(tmp_path):
    site = {"lat": 40.7, "lon": -73.9}
    stations = [
        site | {"NAME": "A &amp; E", "STATION_TYPE": "Full time", "UNITS": 2},
        site | {"NAME": "B", "STATION_TYPE": "Volunteer", "UNITS": "&lt;Null&gt;"},
        site | {"NAME": "C", "STATION_TYPE": "Future site", "UNITS": 1},
    ]
    history, summary = read(
        tmp_path,
        save(tmp_path / "calls.kml", arcgis_kml(plain(CALLS).to_dicts())),
        stations=save(tmp_path / "stations.kml", arcgis_kml(stations)),
    )
    assert_same(history.calls, CALLS)
    assert history.stations.select("station", "units").rows() == [("A & E", 2), ("B", 0)]
    assert any("left out: C." in warning for warning in summary["warnings"])


def test_an_arcgis_answer_that_was_cut_off_or_failed(tmp_path):
    features = [
        {"attributes": {"call_time": time}, "geometry": {"x": x, "y": y}}
        for time, x, y in moved(CALLS, 3857).select(c("utc").dt.epoch("ms"), "lon", "lat").rows()
    ]
    page = {"spatialReference": {"wkid": 102100}, "exceededTransferLimit": True}
    history, summary = read(tmp_path / "a", json.dumps(page | {"features": features}))
    assert_same(history.calls, CALLS, ("lat", "lon"))
    assert any("cut it off" in warning for warning in summary["warnings"])
    with pytest.raises(InputError, match=r"server's error.*Token Required"):
        start(tmp_path / "b", '{"error": {"code": 499, "message": "Token Required"}}')


@pytest.mark.parametrize(
    ("column", "cells"),
    [("Active", "Y,N"), ("Closed", ",2019-05-01"), ("STN_STATUS", "In service,Decommissioned")],
)
def test_ways_to_mark_a_closed_station(tmp_path, column, cells):
    rows = (f"{name},40.7,-73.9,{cell}" for name, cell in zip("AB", cells.split(","), strict=True))
    path = save(tmp_path / "s.csv", "\n".join([f"name,lat,lon,{column}", *rows, "C (closed),0,0,"]))
    places = read_places(path, PlacesSettings(path="x"))
    assert places.frame["station"].to_list() == ["A"] and "B, C (closed)" in places.notes[0]


def test_too_many_stations_are_refused(tmp_path):
    path = save(tmp_path / "s.csv", "name,lat,lon\n" + "A,40.7,-73.9\n" * 20_000)
    with pytest.raises(InputError, match="more than 2,000 rows, which is the limit"):
        start(tmp_path, plain(CALLS), stations=path)
