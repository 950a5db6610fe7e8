"""Made-up dispatch exports with a known truth, for the tests of ingest."""

import os
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from emsplan.ingest.setup import propose_settings
from emsplan.ingest.store.refresh import load_history, refresh
from emsplan.service import Service

STAGES = ("received", "dispatched", "en_route", "on_scene", "left_scene", "at_hospital", "clear")
PLACES = {
    "America/New_York": (40.7, -73.9),
    "America/Los_Angeles": (47.6, -122.3),
    "Europe/London": (51.5, -0.1),
    "Europe/Berlin": (52.5, 13.4),
    "Europe/Paris": (45.75, 4.85),
    "Europe/Amsterdam": (52.1, 5.1),
    "Australia/Sydney": (-33.9, 151.1),
}
ZONE = "America/New_York"


def truth(days=6, a_day=20, zone=ZONE, start=datetime(2024, 5, 10), seed=0):
    """Calls with local wall-clock times in whole seconds. Lower priorities wait longer."""
    rng, count = np.random.default_rng(seed), days * a_day
    first = start.replace(tzinfo=ZoneInfo(zone)).astimezone(UTC)
    seconds = (np.arange(count) + rng.uniform(0, 0.9, count)) * 86_400 // a_day
    priority = rng.permutation(np.arange(count) % 3) + 1
    steps = [rng.integers(low, 2 * low, count) for low in (40, 30, 100, 600, 500, 900)]
    steps[2] += 200 * priority
    times = {
        stage: [(first + timedelta(seconds=int(s))) for s in seconds + sum(steps[:i])]
        for i, stage in enumerate(STAGES)
    }
    lat, lon = PLACES[zone]
    return pl.DataFrame(
        {
            "id": [f"{start:%y%m%d}{7 * n:05}" for n in range(count)],
            "priority": priority,
            "lat": rng.normal(lat, 0.03, count).round(5),
            "lon": rng.normal(lon, 0.03, count).round(5),
            "response_min": sum(steps[:3]) / 60,
            "busy_min": sum(steps[1:]) / 60,
            "utc": times["received"],
        }
        | times
    ).with_columns(pl.col(STAGES).dt.convert_time_zone(zone).dt.replace_time_zone(None))


def plain(calls):
    """The simplest export of these calls, as text."""
    columns = calls.select("id", "priority", "lat", "lon", pl.col(STAGES).dt.strftime("%F %T"))
    return columns.cast(pl.String)


def save(path, content, age_s=1000, **options):
    """Write a frame, text or bytes as a file that has long settled."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, pl.DataFrame):
        content = content.write_csv(**options)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    os.utime(path, (datetime.now().timestamp() - age_s,) * 2)
    return path


def save_layer(path, shapes, fields, crs="EPSG:4326", **options):
    """Write shapely shapes in the GIS format that the name ends in."""
    import pyogrio.raw
    import shapely

    values = [np.array(v, object if isinstance(v[0], str) else None) for v in fields.values()]
    options["driver"] = {".zip": "ESRI Shapefile", ".kml": "KML"}.get(path.suffix)
    binary = shapely.to_wkb(shapes)
    kind = shapes[0].geom_type
    pyogrio.raw.write(path, binary, values, list(fields), crs=crs, geometry_type=kind, **options)
    for file in path.parent.glob(f"{path.stem}.*"):
        save(file, file.read_bytes())
    return path


def start(folder, calls, **options):
    """Run init on a file, or on content that is first saved. Gives the service and the setup."""
    if not isinstance(calls, os.PathLike):
        calls = save(folder / "calls.csv", calls)
    setup = propose_settings(folder / "service", calls, **{"fleet": 3, "timezone": ZONE} | options)
    setup.save()
    return Service.open(folder / "service"), setup


def read(folder, calls, **options):
    """The history and the summary of an export."""
    service, _ = start(folder, calls, **options)
    return load_history(service), refresh(service).summary


def edit(service, old, new):
    path = service.folder / "emsplan.toml"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))
    return Service.open(service.folder)


def assert_same(calls, expected, columns=("priority", "lat", "lon", "response_min", "busy_min")):
    assert calls["time"].to_list() == expected["utc"].to_list()
    assert calls["day"].to_list() == expected["received"].dt.date().to_list()
    for column in columns:
        np.testing.assert_allclose(calls[column], expected[column], atol=3e-5, err_msg=column)
