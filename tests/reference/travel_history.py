"""A history whose trips took a known multiple of a router's times."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import polars as pl

from emsplan.ingest.history import CALLS, HOSPITALS, STATIONS, History
from emsplan.settings import Settings
from emsplan.settings.fleet import FleetSettings, TargetSettings
from emsplan.settings.simulation import TravelSettings

DAY = date(2025, 1, 6)


def history_of(sites, scenes, travel_min=None):
    """`sites` maps ids to (lat, lon). The first site serves every call."""
    start = datetime(2025, 1, 6, tzinfo=UTC)
    times = [None] * len(scenes) if travel_min is None else np.asarray(travel_min).tolist()
    same = {"day": DAY, "priority": 1, "station": next(iter(sites)), "cancelled": False}
    calls = [
        {"call": f"c{i}", "time": start + timedelta(minutes=i), "clock_min": float(i), **same}
        | {"lat": float(lat), "lon": float(lon), "travel_min": minutes}
        for i, ((lat, lon), minutes) in enumerate(zip(scenes, times, strict=True))
    ]
    stations = [{"station": name, "lat": lat, "lon": lon} for name, (lat, lon) in sites.items()]
    return History(
        pl.DataFrame(calls, CALLS).fill_nan(None),
        pl.DataFrame(stations, STATIONS),
        pl.DataFrame(schema=HOSPITALS),
        (DAY,),
        "digest",
    )


def settings_with(**travel):
    return Settings.model_construct(
        timezone="UTC",
        travel=TravelSettings(**travel),
        fleet=FleetSettings(units=1),
        targets={1: TargetSettings(within_min=8)},
    )
