"""Further units, and the labels of the calls."""

import duckdb
from exports import read, save, start

from emsplan.ingest.store.refresh import load_history

LOG = """\
Incident,Call type,Unit,Unit type,Received,Dispatched,En route,On scene,Clear,Lat,Lon,Ward,Hospital
1,Medical,M1,Medic,2024-05-13 08:00,08:01,08:02,08:06,09:00,40.7,-73.9,North,
1,Medical,M2,Medic,2024-05-13 08:00,08:03,08:30,08:10,08:50,40.7,-73.9,North,General
1,Medical,E1,Engine,2024-05-13 08:00,08:01,08:02,08:04,07:50,40.7,-73.9,North,
2,Fire,M2,Medic,2024-05-13 10:00,10:02,10:03,,10:20,40.8,-73.8,South,
2,Fire,M2,Medic,2024-05-13 10:00,10:02,10:03,,10:20,40.8,-73.8,South,
2,Fire,E1,Engine,2024-05-13 10:00,10:01,10:02,10:05,11:00,40.8,-73.8,South,
3,Medical,E1,Engine,2024-05-13 12:00,12:01,12:02,12:05,12:30,40.8,-73.8,South,
4,Medical,M2,Medic,2024-05-13 13:00,13:01,13:02,13:05,13:30,40.8,-73.8,South,
"""
STATIONS = "station,lat,lon\nM1,40.7,-73.9\nM2,40.8,-73.8\n"


def test_further_units_and_ambulances_at_other_incidents(tmp_path):
    history, summary = read(tmp_path, LOG, stations=save(tmp_path / "stations.csv", STATIONS))
    assert history.responses.drop("time", "advanced").rows() == [
        ("1", "E1", "M1", False, 1, 2, 4, None),
        ("1", "M2", "M2", True, 3, None, 10, 50),
        (None, "M2", "M2", True, 2, 3, None, 20),
    ]
    assert history.responses["time"].dt.hour().to_list() == [12, 12, 14]
    assert summary["rejected"]["not an ambulance"] == 1


def test_with_no_unit_types_a_fire_engine_is_no_ambulance(tmp_path):
    lines = [line for line in LOG.splitlines() if "Medical,E1" not in line]
    log = "\n".join(",".join(line.split(",")[:3] + line.split(",")[4:]) for line in lines)
    assert read(tmp_path, log)[0].responses["unit"].to_list() == ["M2", "M2"]


def test_labels_count_in_the_digest_only_when_named(tmp_path):
    found, _ = read(tmp_path / "a", LOG)
    named, _ = read(tmp_path / "b", LOG, columns={"area": "Ward"})
    none, _ = read(tmp_path / "c", LOG.replace("Hospital", "Remark"))
    assert found.labels.rows() == [("1", None, "General"), ("4", None, None)]
    assert named.labels["area"].to_list() == ["North", "South"]
    assert none.labels.is_empty()
    assert len({found.digest, named.digest, none.digest}) == 3


def test_an_older_store_gives_them_from_its_rows_with_no_export(tmp_path):
    service, _ = start(tmp_path, LOG.replace("Hospital", "Remark"))
    expected = load_history(service)
    with duckdb.connect(service.state / "store.duckdb") as store:
        store.execute("DROP TABLE responses; DROP TABLE labels")
        store.execute("ALTER TABLE rows DROP area; ALTER TABLE rows DROP hospital")
        store.execute(
            "UPDATE meta SET contents = regexp_replace(contents, ?, '')", [r', "revision": \d+']
        )
    (tmp_path / "calls.csv").unlink()
    found = load_history(service)
    assert found.responses.equals(expected.responses) and found.responses.height == 3
    assert found.digest == expected.digest
