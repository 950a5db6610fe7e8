"""A world's calls as the operations twin reads them."""

import math
from dataclasses import dataclass

import numpy as np

from emsplan.core.geometry import km_table, on_plane, points


class Call:
    """A call with its drawn times, and the drive to it that a dispatcher expects."""

    def __init__(self, world, index, row, scene, end, station_km):
        model, requests = world.model, world.requests
        self.row, self.scene, self.end, self.priority = row, scene, end, row["priority"]
        self.received, self.week_min = requests.time_min[index], requests.week_min[index]
        self.ready = self.received + row["job_handling_min"]
        self.day_factor = model.travel.factor(np.array([self.week_min]))[0]
        self.stages_off_clock = model.practice.off_clock(self.priority)
        self.jobs = []

        lines = model.travel.by_distance
        entry = lines.entry(self.priority)
        start_min, pace = (term[entry] * self.day_factor for term in (lines.start_min, lines.pace))
        # A router times the drives from the nearest stations. The distance model is stretched
        # to agree with them on average, and each becomes the distance that takes as long.
        self.routed_km, stretch = {}, 1
        if model.travel.router:
            routed = requests.call == index
            stations = requests.station[routed].tolist()
            minutes = requests.response_min[routed] - model.lead_min(self.priority)
            stretch = minutes.mean() / (start_min + pace * station_km[stations].mean())
            kms = (minutes / stretch - start_min) / pace
            self.routed_km = dict(zip(stations, kms.clip(0) if model.driving else kms, strict=True))
        self._terms = start_min * stretch, pace * stretch, 0
        if model.driving:
            factor = model.driving.factor(row["zone"], np.array([self.week_min]))[0]
            start_min, pace, per_root = (t * factor for t in model.driving.terms(self.priority))
            self._terms = start_min, pace * stretch, per_root * math.sqrt(stretch)

    def drive_min(self, km):
        start_min, per_km, per_root_km = self._terms
        return start_min + per_km * km + per_root_km * math.sqrt(max(km, 0))

    def km_from_station(self, station, place):
        """A station that was not routed is no nearer than the last one that was."""
        if station in self.routed_km:
            return self.routed_km[station]
        return max([math.dist(place, self.scene), *list(self.routed_km.values())[-1:]])


@dataclass(frozen=True)
class Trip:
    unit: object
    post: int
    from_station: bool
    dispatched: float
    drive: object  # the leg to the scene, as it would be with no cancellation or diversion
    clear: float
    km: float


@dataclass(eq=False)
class Job:
    """One ambulance's part in a call."""

    call: Call
    als: bool  # only an advanced unit will do
    trip: Trip = None
    diverted: bool = False  # an earlier unit was taken off it

    @property
    def clock_min(self):
        """The response time, from wherever the clock of its priority starts."""
        if self.trip is None:
            return math.inf
        starts = self.call.received, self.trip.dispatched, self.trip.drive.start
        return self.trip.drive.end - starts[self.call.stages_off_clock]


def make_calls(world, typed):
    """Give the calls with their jobs, of which those for advanced units come first."""
    table, stations, practice = world.calls, points(world.stations), world.model.practice
    scenes = on_plane(points(table), stations).tolist()
    ends = on_plane(table.select("clear_lat", "clear_lon").to_numpy(), stations).tolist()
    station_km, calls = km_table(points(table), stations), []
    for i, row in enumerate(table.to_dicts()):
        call = Call(world, i, row, tuple(scenes[i]), tuple(ends[i]), station_km[i])
        needed = row["job_als"] + row["job_bls"] if practice.two_types else row["ambulances"]
        if not practice.multi_unit:
            needed = 1
        call.jobs = [Job(call, typed and n < row["job_als"]) for n in range(needed)]
        calls.append(call)
    return calls
