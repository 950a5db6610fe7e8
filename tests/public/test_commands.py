"""The released commands that need no server: flags, keys, exit codes and input tables."""

import gzip
import json
import tomllib
import zipfile

import polars as pl
import pytest
from support import run, run_json

from . import uses
from .matching import changed_values, lost_keys, lost_names
from .uses import TABLES, command

pytestmark = pytest.mark.slow
REQUESTS = TABLES / "requests.csv"


def test_every_flag_is_still_offered(values, tmp_path):
    assert lost_names(values["flags"], uses.flags(tmp_path)) == []


@pytest.mark.parametrize("use", uses.SHAPES, ids=lambda use: use.__name__)
def test_json_keeps_its_keys_and_types(use, shapes, tmp_path):
    assert lost_keys(shapes[use.__name__], use(tmp_path)) == []


@pytest.mark.parametrize("method", uses.SOLVE_FLAGS)
def test_every_method_solves_under_its_name(method, shapes, values):
    result = uses.solve(method)
    assert result["method"] == method
    assert lost_keys(shapes[f"solve {method}"], result) == []
    if method in values["optima"]:
        assert result["status"] == "optimal"
        assert result["objective"] == pytest.approx(values["optima"][method], abs=1e-5)


def test_written_tables_keep_their_columns(values, tmp_path):
    assert lost_names(values["columns"], uses.columns(tmp_path)) == []


def test_the_program_exits_with_the_released_codes(tmp_path):
    assert run("--version").stdout.startswith("emsplan ")
    assert isinstance(run_json("check", tmp_path / "absent", code=2)["error"], str)
    given = "--method", "ptbo", "--fleet", 5, "--within", 8, "--bound", 1, "--alpha", 0
    assert run_json("solve", REQUESTS, *given, code=3)["status"] == "infeasible"


@pytest.mark.parametrize(
    "given",
    [
        ["plan", "--methods", "no-such-method"],
        ["plan", "--until", "2025-02-14"],
        ["site", "--candidates", "absent.csv"],
        ["advise", "--state", TABLES / "state.csv", "--policy", "no-such-policy"],
        ["advise", "--state", TABLES / "sites.csv"],
        ["init", "--calls", REQUESTS, "--fleet", 5],
        ["demo"],
    ],
    ids=lambda given: given[0],
)
def test_bad_input_exits_with_2_and_an_error(given, town):
    assert command(given[0], town, *given[1:], code=2)["error"]


def test_init_writes_what_its_flags_say(tmp_path):
    result = uses.init(tmp_path)
    settings = tomllib.loads((tmp_path / "new" / "emsplan.toml").read_text(encoding="utf-8"))
    expected = {
        "timezone": "Europe/London",
        "calls": {"date_order": "ymd", "encoding": "cp1252", "columns": {"time": "received"}},
        "fleet": {"units": 5, "bls": 3, "als": 2},
        "targets": {"1": {"within_min": 7.0}},
    }
    assert changed_values(expected, settings) == []
    assert result["priorities"] == {"1": 1, "2": 2, "3": 3}


def _zipped(table, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("table.csv", table.write_csv())


FORMS = {
    "tsv": lambda table, path: path.write_text(table.write_csv(separator="\t"), "utf-16"),
    "txt": lambda table, path: table.write_csv(path, separator=";", decimal_comma=True),
    "csv.gz": lambda table, path: path.write_bytes(gzip.compress(table.write_csv().encode())),
    "zip": _zipped,
    "parquet": pl.DataFrame.write_parquet,
    "json": pl.DataFrame.write_json,
    "xlsx": pl.DataFrame.write_excel,
}


@pytest.mark.parametrize("form", FORMS)
def test_an_export_in_any_form_gives_the_same_digest(form, town, values):
    export, path = town / "exports" / "calls.csv", town / "exports" / f"other.{form}"
    FORMS[form](pl.read_csv(export), path)
    uses.age(path)
    export.unlink()
    assert command("check", town)["digest"] == values["summary"]["digest"]


def test_stations_as_geojson_give_the_same_digest(town, values):
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [row["longitude"], row["latitude"]]},
            "properties": uses.pick(row, "station", "name", "units"),
        }
        for row in pl.read_csv(town / "stations.csv").to_dicts()
    ]
    path = town / "stations.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    uses.age(path)
    uses.configure(town, stations={"path": path.name})
    assert command("check", town)["digest"] == values["summary"]["digest"]


def test_projected_positions_are_read_with_epsg(town, tmp_path, values):
    from pyproj import Transformer

    calls, path = pl.read_csv(town / "exports" / "calls.csv"), tmp_path / "projected.csv"
    x, y = Transformer.from_crs(4326, 32631).transform(calls["latitude"], calls["longitude"])
    positions = pl.Series("easting", list(x)), pl.Series("northing", list(y))
    calls.drop("latitude", "longitude").with_columns(positions).write_csv(path)
    uses.age(path)
    given = "--calls", path, "--fleet", 5, "--timezone", "Europe/London", "--epsg", 32631
    command("init", tmp_path / "new", *given)
    found = command("check", tmp_path / "new")
    assert (found["calls"], found["unlocated"]) == (values["summary"]["calls"], 0)
    assert found["proposed_stations"]


@pytest.mark.parametrize(
    "content",
    [
        {"S1": {"units": 2, "reserved": 1}, "S2": {"units": 1}, "S4": 1},
        {"allocation": {"S1": {"units": 2, "reserved": 1}, "S2": {"units": 1}, "S4": {"units": 1}}},
    ],
)
def test_an_allocation_may_be_json(content, values, tmp_path):
    (path := tmp_path / "allocation.json").write_text(json.dumps(content))
    kpi = command("replay", REQUESTS, "--allocation", path, "--within", 8, "--bound", 13)
    assert changed_values(values["replay"], kpi) == []
