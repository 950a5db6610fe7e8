import json

import polars as pl
import pytest
from exports import plain, read, save, start, truth

from emsplan.errors import InputError
from emsplan.ingest.history import STATIONS
from emsplan.ingest.places import propose_sites, read_places, read_stations
from emsplan.settings.inputs import PlacesSettings


def test_stations_with_todays_allocation(tmp_path):
    text = "Stn No.;Station Name;Y;X;Units;Capacity\n10;Süd;40,7;-73,9;4;\n02;;40,8;-73,8;;1\n"
    stations = read_stations(save(tmp_path / "s", text.encode("cp1252")), 2)
    assert stations.schema == STATIONS
    assert stations.rows() == [
        ("02", "02", 40.8, -73.8, 1, 0, 0, None, None, False),
        ("10", "Süd", 40.7, -73.9, 4, 4, 0, None, None, False),
    ]


def test_geojson_points_outlines_and_a_declared_system(tmp_path):
    ring = [
        [154990, 462990],
        [155010, 462990],
        [155010, 463010],
        [154990, 463010],
        [154990, 462990],
    ]
    shapes = {"Point": [155000, 463000], "Polygon": [ring]}
    features = [
        {
            "type": "Feature",
            "properties": {"NAAM": kind},
            "geometry": {"type": kind, "coordinates": at},
        }
        for kind, at in shapes.items()
    ]
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::28992"}}
    text = json.dumps({"type": "FeatureCollection", "crs": crs, "features": features})
    path = save(tmp_path / "h.geojson", text)
    hospitals = read_places(path, PlacesSettings(path=str(path)), kind="hospitals").frame
    assert hospitals.select("name", pl.col("lat", "lon").round(4)).rows() == [
        ("Point", 52.1552, 5.3872),
        ("Polygon", 52.1552, 5.3872),
    ]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("B,0,0,1,1", "line 3: B has no usable position"),
        ("A,40.8,-73.9,1,1", "line 3: A has the id of an earlier row"),
        ("B,40.8,-73.9,1.5,2", "whole number"),
        ("B,40.8,-73.9,-1,2", "negative"),
        ("B,40.8,-73.9,3,2", "more units than its capacity"),
    ],
)
def test_bad_stations(tmp_path, rows, message):
    path = save(tmp_path / "s", f"station,lat,lon,units,capacity\nA,40.7,-73.9,1,1\n{rows}\n")
    with pytest.raises(InputError, match=message):
        read_stations(path)


def test_stations_of_another_city_are_refused(tmp_path):
    stations = save(tmp_path / "s.csv", "station,lat,lon\nA,37.7,-122.4\n")
    with pytest.raises(InputError, match="km from the calls"):
        start(tmp_path, plain(truth()), stations=stations)


def test_proposed_sites_are_the_centres_of_the_clusters():
    calls = pl.DataFrame({"lat": [40.0, 40.02, 41.0, 41.01, 41.02, None], "lon": -73.0})
    sites = propose_sites(calls, 2)
    assert sites.select("station", "lat", "proposed").rows() == [
        ("P01", 41.01, True),
        ("P02", 40.01, True),
    ]
    assert propose_sites(calls, 9).height == 5


def test_proposed_stations_do_not_see_the_later_days(tmp_path):
    calls = truth()
    moved = calls.with_columns(pl.col("lat") + 0.1 * (pl.col("received").dt.day() > 12))
    (first, summary), (second, _) = (
        read(tmp_path / "a", plain(calls)),
        read(tmp_path / "b", plain(moved)),
    )
    assert first.stations.equals(second.stations)
    assert summary["proposed_stations"]
    assert any("proposed" in note for note in first.notes)


def test_units_match_numbered_stations_only_where_the_map_agrees(tmp_path):
    stations = save(tmp_path / "s.csv", "number,lat,lon\n1,40.67,-73.9\n2,40.73,-73.9\n")
    north = (pl.col("lat") > 40.7).cast(int)
    unit = pl.when(pl.col("priority") == 1).then(pl.format("X{}", 2 - north))
    calls = truth().with_columns(unit=unit.otherwise(pl.format("R0{}", 1 + north)))
    history, _ = read(tmp_path, plain(calls).with_columns(calls["unit"]), stations=stations)
    homes = dict(history.calls.select("unit", "station").unique().rows())
    assert homes == {"R01": "1", "R02": "2", "X1": None, "X2": None}
