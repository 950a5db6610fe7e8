"""A History holds a service's clean calls and places. Every later step reads it."""

from dataclasses import dataclass, field
from datetime import date

import polars as pl

from emsplan.core.allocation import Allocation

# There is one row for each incident, in time order. Durations are true elapsed minutes, and are
# null where the log gives none or an impossible one. If several ambulances went, the durations are
# those of the first to arrive.
CALLS = pl.Schema(
    {
        "call": pl.String(),  # unique: the log's own id, or one derived from the row's content
        "time": pl.Datetime("us", "UTC"),  # when the call was received
        "day": pl.Date(),  # local
        "clock_min": pl.Float64(),  # local clock minutes since midnight
        "priority": pl.Int64(),  # 1 is the most urgent; no number is skipped
        "lat": pl.Float64(),  # null where the position is missing or unusable
        "lon": pl.Float64(),
        "handling_min": pl.Float64(),  # received to dispatched
        "turnout_min": pl.Float64(),  # dispatched to en route
        "travel_min": pl.Float64(),  # en route to on scene
        "response_min": pl.Float64(),  # received to on scene
        "scene_min": pl.Float64(),  # on scene to leaving for hospital
        "transport_min": pl.Float64(),  # leaving the scene to the hospital
        "handover_min": pl.Float64(),  # at hospital to clear
        "service_min": pl.Float64(),  # on scene to clear, any hospital leg included
        "busy_min": pl.Float64(),  # dispatched to clear
        "cancelled": pl.Boolean(),  # the log records arrivals, and this call has none
        "transported": pl.Boolean(),  # null where the log does not record transports
        "unit": pl.String(),  # the responding unit or squad, as logged
        "station": pl.String(),  # that unit's station in STATIONS, where it can be matched
        "ambulances": pl.Int64(),  # how many went; at least 1
        "als": pl.Int64(),  # how many of them were advanced; null where the log has no types
    }
)

# The rows are sorted by `station` as Python sorts text. Every array of stations has that order.
STATIONS = pl.Schema(
    {
        "station": pl.String(),  # unique id
        "name": pl.String(),  # for people; the id where the file has no names
        "lat": pl.Float64(),
        "lon": pl.Float64(),
        "capacity": pl.Int64(),  # the file's, or fleet.capacity
        "units": pl.Int64(),  # today's allocation; all null where the file gives none
        "reserved": pl.Int64(),
        "als": pl.Int64(),
        "cost": pl.Float64(),  # of opening the site; null where not given
        "proposed": pl.Boolean(),  # made from the calls: not a real station
    }
)

HOSPITALS = pl.Schema({"name": pl.String(), "lat": pl.Float64(), "lon": pl.Float64()})

# There is one row for each unit sent to a call besides the ambulance in CALLS, and for each
# ambulance sent to an incident that is not a call. The rows are in time order. Minutes count from
# `time`, and are null where the log gives none or impossible ones.
RESPONSES = pl.Schema(
    {
        "time": pl.Datetime("us", "UTC"),  # when the incident was received
        "call": pl.String(),  # null where the incident is not among the calls
        "unit": pl.String(),
        "station": pl.String(),
        "ambulance": pl.Boolean(),
        "advanced": pl.Boolean(),  # null where the log has no types
        "dispatched_min": pl.Float64(),
        "en_route_min": pl.Float64(),
        "on_scene_min": pl.Float64(),
        "clear_min": pl.Float64(),
    }
)

# There is one row for each call, in the order of CALLS, or none if the settings name neither
# column.
LABELS = pl.Schema({"call": pl.String(), "area": pl.String(), "hospital": pl.String()})


@dataclass(frozen=True, eq=False)
class History:
    calls: pl.DataFrame
    stations: pl.DataFrame
    hospitals: pl.DataFrame  # empty where none are given
    days: tuple[date, ...]  # the days that the log covers whole; the others are gaps
    digest: str  # of the calls, stations and hospitals, and of the labels where there are any
    notes: tuple[str, ...] = ()  # data-quality warnings and assumptions, as sentences
    responses: pl.DataFrame = field(default_factory=RESPONSES.to_frame)
    labels: pl.DataFrame = field(default_factory=LABELS.to_frame)


def read_current_allocation(stations: pl.DataFrame) -> Allocation | None:
    """Return today's units, or None if the stations file does not give them."""
    if "units" not in stations or not stations["units"].sum():
        return None
    units, reserved, als = (
        stations[name].fill_null(0).to_numpy(writable=True) for name in ("units", "reserved", "als")
    )
    typed = stations["als"].count() > 0
    return Allocation(tuple(stations["station"]), units, reserved, als if typed else None)
