import pickle
import shutil
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from reference.travel_history import DAY, history_of, settings_with

from emsplan.core.geometry import km_table
from emsplan.errors import InputError
from emsplan.fit.build import build_world
from emsplan.fit.model import fit_service
from emsplan.fit.travel.roads import open_roads

pytestmark = pytest.mark.skipif(
    not (find_spec("osrm") and find_spec("pyrosm")), reason="needs the roads group and Python 3.12"
)

SITES = np.array([[60.17, 24.9401], [60.1722, 24.95]])
TALLINN = [59.437, 24.7536]
SCENES = np.random.default_rng(0).uniform([60.165, 24.936], [60.178, 24.952], (400, 2))


@pytest.fixture
def helsinki():
    return Path(find_spec("pyrosm").origin).parent / "data" / "Helsinki.osm.pbf"


def test_road_times_are_plausible_and_follow_one_way_streets(helsinki, tmp_path):
    roads = open_roads(helsinki, tmp_path)
    out, back = roads.minutes(SITES, SCENES), roads.minutes(SCENES[:20], SITES).T
    speed_kmh = 60 * km_table(SITES, SCENES) / out
    assert np.isfinite(out).mean() > 0.7
    assert np.nanmax(speed_kmh) < 60
    assert 8 < np.nanmedian(speed_kmh) < 30
    assert np.nanmax(np.abs(out[:, :20] - back)) > 0.5


def test_a_hand_made_detour_takes_the_time_of_its_length(tmp_path):
    corners = [(50, 8), (50.018, 8), (50.018, 8.014), (50, 8.014)]  # 2 km north, 1 east, 2 south
    nodes = "".join(f'<node id="{i + 1}" lat="{y}" lon="{x}"/>' for i, (y, x) in enumerate(corners))
    way = "".join(f'<nd ref="{i + 1}"/>' for i in range(4))
    tags = '<tag k="highway" v="primary"/><tag k="maxspeed" v="50"/><tag k="oneway" v="yes"/>'
    path = tmp_path / "detour.osm"
    path.write_text(f'<osm version="0.6">{nodes}<way id="1">{way}{tags}</way></osm>')
    ends = np.array([corners[0], corners[3]], float)
    minutes = open_roads(path, tmp_path / "cache").minutes(ends, ends)
    assert minutes[0, 1] == pytest.approx(5 / (0.8 * 50) * 60, rel=0.03)  # OSRM drives at 80%
    assert np.isnan(minutes[1, 0])


def test_known_times_come_from_the_cache_and_new_ones_join_it(helsinki, tmp_path):
    roads = open_roads(helsinki, tmp_path / "first")
    part = roads.minutes(SITES[:1], SCENES[:50])
    whole = roads.minutes(SITES, SCENES)
    np.testing.assert_array_equal(part, whole[:1, :50])
    shutil.copytree(
        tmp_path / "first", tmp_path / "no graph", ignore=shutil.ignore_patterns("*.osrm*")
    )
    again = pickle.loads(pickle.dumps(open_roads(helsinki, tmp_path / "no graph")))
    np.testing.assert_array_equal(again.minutes(SITES[::-1], SCENES[::-1]), whole[::-1, ::-1])


def test_times_are_scaled_to_the_log_and_unroutable_calls_fall_back(helsinki, tmp_path):
    raw = open_roads(helsinki, tmp_path / ".emsplan" / "roads").minutes(SITES, SCENES)
    logged = (0.5 + 1.5 * raw[0]) * np.random.default_rng(1).normal(1, 0.05, len(SCENES))
    history = history_of(
        {"A": SITES[0], "B": SITES[1]}, np.vstack([SCENES, [TALLINN]]), [*logged, np.nan]
    )
    settings = settings_with(roads=str(helsinki))
    model = fit_service(history, settings, [DAY], lambda name: tmp_path / name)
    routed = np.isfinite(raw[0])
    fitted = model.travel.table(SITES[:1], SCENES[routed])[0]
    assert fitted == pytest.approx(0.5 + 1.5 * raw[0, routed], rel=0.1)
    unrouted = np.isnan(raw).all(axis=0).sum() + 1
    assert f"{unrouted} of 401 calls" in " ".join(model.notes)
    response_min = build_world(history.calls, history.stations, model).requests.response_min
    assert np.isfinite(response_min).all()
    assert response_min[-1] > 40


@pytest.mark.parametrize("size", [0, 5000])
def test_a_broken_extract_is_refused_and_leaves_no_graph(helsinki, tmp_path, size):
    path = tmp_path / "cut.osm.pbf"
    path.write_bytes(helsinki.read_bytes()[:size])
    with pytest.raises(InputError, match="cannot make a road network"):
        open_roads(path, tmp_path / "cache")
    assert not [entry for entry in (tmp_path / "cache").iterdir() if entry.is_dir()]
