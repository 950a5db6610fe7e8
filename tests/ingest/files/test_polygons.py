"""Districts from each GIS format."""

import json

import pytest
import shapely
from exports import save, save_layer
from pyproj import Transformer

from emsplan.errors import InputError
from emsplan.ingest.files.polygons import read_polygons

WEST, EAST = shapely.box(-84.3, 39.7, -84.2, 39.8), shapely.box(-84.2, 39.7, -84.1, 39.8)
ISLAND, HOLE = shapely.box(-84.0, 39.7, -83.9, 39.8), shapely.box(-84.28, 39.72, -84.26, 39.74)
SHAPES, NAMES = [WEST - HOLE, EAST, ISLAND], ["West", "Öst", "Öst"]


def projected(shapes):
    move = Transformer.from_crs(4326, 3735, always_xy=True).transform
    return shapely.transform(shapes, move, interleaved=False)


def assert_districts(found):
    assert found[0] == ("West", "Öst")
    for shape, expected in zip(found[1], (WEST - HOLE, EAST | ISLAND), strict=True):
        assert (shape ^ expected).area < 1e-6 * expected.area


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.shp.zip", "a.kml", "a.geojson"])
def test_each_format_gives_degrees_and_joins_parts(tmp_path, name):
    path = save_layer(tmp_path / name, projected(SHAPES), {"Name": NAMES}, "EPSG:3735")
    assert_districts(read_polygons(path))


def test_arcgis_rings_hold_holes_and_an_esri_code(tmp_path):
    features = [
        {
            "attributes": {"OBJECTID": n, "STATE_NAME": "Ohio", "DISTRICT": name},
            "geometry": {"rings": [list(ring.coords) for ring in shapely.get_rings(shape)]},
        }
        for n, (name, shape) in enumerate(zip(NAMES, projected(SHAPES), strict=True))
    ]
    layer = {"spatialReference": {"wkid": 102723}, "features": features}
    path = save(tmp_path / "a.json", json.dumps(layer))
    assert_districts(read_polygons(path))
    assert read_polygons(path, "objectid")[0] == ("0", "1", "2")
    with pytest.raises(InputError, match="no column 'Ward'"):
        read_polygons(path, "Ward")


def test_a_crossed_ring_is_repaired(tmp_path):
    bow = shapely.Polygon([(1, 1), (3, 3), (3, 1), (1, 3)])
    (shape,) = read_polygons(save_layer(tmp_path / "a.geojson", [bow], {"name": ["A"]}))[1]
    assert shape.is_valid and shape.area == 2


def test_a_district_with_an_endless_corner_is_not_dropped(tmp_path):
    ring = [[1, 1], [float("inf"), 1], [3, 3], [1, 1]]
    feature = {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [ring]}}
    with pytest.raises(InputError, match="feature 1: a corner is not a number"):
        read_polygons(save(tmp_path / "a.geojson", json.dumps(feature)))


def test_a_shapefile_with_no_system_needs_a_code(tmp_path):
    path = save_layer(tmp_path / "a.shp", projected(SHAPES), {"Name": NAMES}, "EPSG:3735")
    path.with_suffix(".prj").unlink()
    with pytest.raises(InputError, match="EPSG code"):
        read_polygons(path)
    assert_districts(read_polygons(path, epsg=3735))
    path.with_suffix(".dbf").unlink()
    with pytest.raises(InputError, match=r"without its \.dbf"):
        read_polygons(path)


def test_points_are_no_districts(tmp_path):
    with pytest.raises(InputError, match="holds no polygons"):
        read_polygons(save_layer(tmp_path / "a.gpkg", [WEST.centroid], {"name": ["A"]}))
