from importlib.util import find_spec

import numpy as np
import pytest
from reference.travel_history import DAY, history_of, settings_with

from emsplan.errors import InputError
from emsplan.fit.build import build_world
from emsplan.fit.model import fit_service
from emsplan.fit.travel.matrix import open_matrix
from emsplan.fit.travel.roads import open_roads

SITES = {"A": (50.0, 8.0), "B": (50.05, 8.0)}
HEAD = "station,lat,lon,minutes\n"
# A river lies between A and the places, so the farther station is the quicker.
ROWS = "A,50.01,8.0,12.5\nA,50.02,8.0,14\nB,50.01,8.0,6\nB,50.02,8.0,\n"
NEAR = np.array([[50.011, 8.001], [50.019, 8.0], [50.3, 8.0]])
EXPECTED = [[12.5, 14, np.nan], [6, np.nan, np.nan]]


def matrix(tmp_path, text, encoding="utf-8"):
    (tmp_path / "travel.csv").write_text(text, encoding=encoding)
    return open_matrix(tmp_path / "travel.csv", history_of(SITES, NEAR))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (HEAD + ROWS, "utf-8"),
        ("Times\n\n" + (HEAD.upper() + ROWS).replace(",", ";").replace(".", ","), "utf-16"),
        (
            "From Lat,From Lon,Latitude,Longitude,Seconds\n"
            "50,8,50.01,8,750\n50,8,50.02,8,840\n50.0501,8,50.01,8,360\n",
            "utf-8",
        ),
    ],
)
def test_a_call_takes_the_time_of_the_nearest_place_in_reach(tmp_path, text, encoding):
    origins = np.array([*SITES.values(), (50.02, 8.0)])
    minutes = matrix(tmp_path, text, encoding).minutes(origins, NEAR)
    np.testing.assert_array_equal(minutes, [*EXPECTED, [np.nan] * 3])


def test_the_matrix_decides_the_nearest_station_and_its_holes_are_counted(tmp_path):
    (tmp_path / "travel.csv").write_text(HEAD + ROWS)
    history, settings = history_of(SITES, NEAR), settings_with(matrix="travel.csv")
    model = fit_service(history, settings, [DAY], lambda name: tmp_path / name)
    table = build_world(history.calls, history.stations, model).request_table()
    assert table["station", "response_min"].rows()[:2] == [("B", 2 + 6), ("A", 2 + 12.5)]
    assert table["response_min"].is_finite().all()
    assert "1 of 3 calls" in " ".join(model.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty|not a travel matrix"),
        ("from,to,time\nA,B,3\n", "station.*lat, lon"),
        ("station,lat,lon\nA,50,8\n", "not a travel matrix"),
        (HEAD + ROWS + "C,50.01,8,3\n", "line 6: there is no station 'C'"),
        (HEAD + ROWS + ",50.01,8,3\n", "line 6: the row has no origin"),
        (HEAD + ROWS + "A,50.01,8,3\n", "line 6: this trip comes earlier"),
        (HEAD + "A,50.01,8,-1\n", "line 2: the time is negative"),
        (HEAD + "A,50.01,8,soon\n", "line 2: minutes is 'soon'"),
        (HEAD + "A,5540000,430000,3\n", "line 2: lat and lon are not a position"),
        (HEAD + "A,50.01,8,\n", "no driving time"),
        (HEAD + "A,50.01,8,750\n", "name the column seconds"),
        (HEAD + "A,8,50.01,3\n", "not swapped"),
    ],
)
def test_a_bad_matrix_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        matrix(tmp_path, text)


@pytest.mark.skipif(bool(find_spec("osrm")), reason="OSRM is installed")
def test_roads_without_osrm_name_the_extra(tmp_path):
    (tmp_path / "x.osm.pbf").touch()
    with pytest.raises(InputError, match="roads extra"):
        open_roads(tmp_path / "x.osm.pbf", tmp_path)
