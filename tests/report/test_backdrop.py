import json
from dataclasses import asdict

import numpy as np
import polars as pl
import pytest
import shapely

from emsplan.core.world import Areas
from emsplan.report.backdrop import backdrop, frame_on
from emsplan.service import Service
from emsplan.settings import Settings
from emsplan.settings.inputs import MapSettings
from emsplan.settings.simulation import TravelSettings

SITES = np.array([[50.02, 8.02], [50.08, 8.08]])
SCENES = np.random.default_rng(0).uniform([50, 8], [50.1, 8.1], (1000, 2))
CALLS = pl.DataFrame(SCENES, ["lat", "lon"], orient="row")
NEAREST = Areas(("A", "B"), SITES, np.arange(2))
# As (lon, lat). The coast runs north, so the sea is to the east of it.
WAYS = [
    ("highway", "primary", [(8.0, 50.05), (8.05, 50.05)]),
    ("highway", "residential", [(8.02, 50.0), (8.02, 50.1)]),
    ("highway", "footway", [(8.03, 50.0), (8.03, 50.1)]),
    ("highway", "primary", [(20.0, 50.0), (20.0, 50.1)]),
    ("natural", "water", [(8.04, 50.01), (8.05, 50.01), (8.05, 50.02), (8.04, 50.01)]),
    ("natural", "coastline", [(8.09, 49.0), (8.09, 50.05), (8.09, 51.0)]),
    ("natural", "coastline", [(8.11, 50.0), (8.13, 50.0), (8.13, 50.02), (8.11, 50.0)]),
]


def extract_text():
    ids = {at: n + 1 for n, at in enumerate(dict.fromkeys(at for *_, way in WAYS for at in way))}
    nodes = [f'<node id="{n}" lon="{x}" lat="{y}"/>' for (x, y), n in ids.items()]
    tags = '<tag k="place" v="town"/><tag k="name" v="Süd"/>'
    nodes.append(f'<node id="99" lon="8.05" lat="50.03">{tags}</node>')
    ways = [
        f'<way id="{n + 1}">'
        + "".join(f'<nd ref="{ids[at]}"/>' for at in way)
        + f'<tag k="{key}" v="{value}"/></way>'
        for n, (key, value, way) in enumerate(WAYS)
    ]
    return f'<?xml version="1.0"?>\n<osm version="0.6">{"".join(nodes + ways)}</osm>'


def service_in(folder, extract=None):
    settings = Settings.model_construct(map=MapSettings(extract=extract), travel=TravelSettings())
    return Service(folder, settings)


def test_the_frame_leaves_out_a_far_station_and_a_stray_call():
    calls, sites = np.vstack([SCENES, [[53, 9]]]), np.vstack([SITES, [[49.7, 8], [50.11, 8.05]]])
    west, south, east, north = frame_on(calls, sites)
    assert 7.98 < west <= 8 and 8.1 <= east < 8.12
    assert 49.98 < south <= 50 and 50.11 < north < 50.13


def test_an_extract_gives_roads_lakes_the_sea_and_towns(tmp_path):
    (tmp_path / "region.osm").write_text(extract_text(), encoding="utf-8")
    found = backdrop(service_in(tmp_path, "region.osm"), CALLS, NEAREST, SITES)
    assert found.main_roads == [[[8.0, 50.05], [8.05, 50.05]]]
    assert found.roads == [[[8.02, 50.0], [8.02, 50.1]]]
    assert found.places == [["Süd", 8.05, 50.03]]
    assert "OpenStreetMap" in found.credit
    water = shapely.union_all([shapely.Polygon(rings[0], rings[1:]) for rings in found.water])
    lake, sea, land, island = (8.048, 50.012), (8.1, 50.08), (8.08, 50.08), (8.128, 50.005)
    wet = shapely.contains_xy(water, [lake, sea, land, island])
    assert wet.tolist() == [True, True, False, False]
    assert backdrop(service_in(tmp_path, "region.osm"), CALLS, NEAREST, SITES) == found

    changed = extract_text().replace("primary", "track")
    (tmp_path / "region.osm").write_text(changed, encoding="utf-8")
    assert backdrop(service_in(tmp_path, "region.osm"), CALLS, NEAREST, SITES).main_roads == []


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "There is no file"),
        ("station,lat\n", "no OpenStreetMap extract"),
        (extract_text()[:900], "damaged or unfinished"),
        ('<osm version="0.6"></osm>', "has none where the calls are"),
    ],
    ids=["missing", "a table", "cut short", "empty"],
)
def test_a_bad_extract_gives_a_note_and_a_plain_map(tmp_path, content, cause):
    if content:
        (tmp_path / "region.osm").write_text(content, encoding="utf-8")
    found = backdrop(service_in(tmp_path, "region.osm"), CALLS, NEAREST, SITES)
    assert cause in found.note
    assert not found.main_roads


def test_areas_come_from_polygons_or_from_the_log(tmp_path):
    west = shapely.box(8, 50, 8.05, 50.1)
    drawn = Areas(("West", "Outside"), SITES[:0], np.arange(0), (west.wkb,), True)
    found = backdrop(service_in(tmp_path), CALLS, drawn, SITES)
    (area,) = json.loads(json.dumps(asdict(found)))["areas"]
    assert area["name"] == "West"
    assert shapely.Polygon(area["polygons"][0][0]).equals(west)

    logged = CALLS.with_columns(district=pl.Series(["Few"] * 19 + ["Many"] * 981))
    named = Areas(("Few", "Many"), SITES, np.arange(2), districts=True)
    (area,) = backdrop(service_in(tmp_path), logged, named, SITES).areas
    assert (area.name, area.label) == ("Many", pytest.approx((8.05, 50.05), abs=0.005))
