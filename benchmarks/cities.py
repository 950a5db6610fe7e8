"""The services that the benchmarks plan for."""

from benchmarks.harness import real_data
from emsplan.demo import create_demo_service
from emsplan.fit.build import build_world
from emsplan.fit.model import fit_service
from emsplan.ingest.store.refresh import load_history
from emsplan.onboarding import init_service
from emsplan.service import Service

EAST, WEST = "America/New_York", "America/Los_Angeles"
# The calls' file, the time zone, the assumed fleet, and the minutes for priority 1.
LOGS = {
    "virginia_beach": ("calls.csv.gz", EAST, 18, 8),
    "montgomery": ("calls.csv.gz", EAST, 30, 8),
    "san_francisco": ("calls-2018-downtown.csv.gz", WEST, 14, 10),
    "gainesville": ("calls.csv.gz", EAST, 5, 8),
}
CITIES = {
    "Virginia Beach, 18 units": "virginia_beach",
    "Montgomery, 30 units": "montgomery",
    "San Francisco 2018, 14 units": "san_francisco",
}


def real_service(folder, name, fleet=None):
    """A service on one of the real logs as `emsplan init` sets it up, or None if it is absent."""
    if not (data := real_data(name)):
        return None
    calls, timezone, units, within_min = LOGS[name]
    files = {k: data / f"{k}.csv" for k in ("stations", "hospitals")}
    files = {kind: path for kind, path in files.items() if path.exists()}
    flags = {"fleet": fleet or units, "timezone": timezone, "within_min": within_min}
    init_service(folder, data / calls, **files, **flags)
    return Service.open(folder)


def synthetic_service(folder, scale=1, weeks=26):
    """The papers' city, or a multiple of it."""
    size = {"stations": 58, "units": 58, "calls_per_week": 3000}
    return create_demo_service(
        folder, weeks=weeks, **{key: value * scale for key, value in size.items()}
    )


def synthetic_features(folder, scale=1, weeks=26):
    service = synthetic_service(folder, scale, weeks)
    history = load_history(service)
    model = fit_service(history, service.settings, history.days)
    return build_world(history.calls, history.stations, model)
