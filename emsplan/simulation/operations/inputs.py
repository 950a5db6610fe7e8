"""Calls in the form that the operations simulator reads."""

import numpy as np

from emsplan.core.arrays import Floats, Records, spans
from emsplan.core.geometry import km_between, on_plane, points
from emsplan.core.travel import ROUTINE
from emsplan.core.world import World
from emsplan.simulation.operations.state import JOB
from emsplan.simulation.travel import Travel


def make_jobs(world: World) -> tuple[Records, Travel]:
    """Make a job for each vehicle that each call needs, and the travel times to go with them."""
    calls, requests, travel = world.calls, world.requests, world.model.travel
    sites, priority = points(world.stations), requests.priority
    lines, factor = travel.by_distance, travel.factor(requests.week_min)
    start_min = lines.start_min[lines.entry(priority)] * factor
    min_per_km = lines.pace[lines.entry(priority)] * factor
    stretch, root = np.ones(len(priority)), np.zeros(len(priority))
    station, routed_km = np.empty((0, 1), np.int64), np.empty((0, 1))
    if travel.router is not None and len(requests):
        # The router gave the times from the nearest stations. From anywhere else, the distance
        # model is stretched by as much as it differs from those.
        station = requests.station.reshape(len(requests), -1)
        lead_min = world.model.lead_min(priority)[:, None]
        routed_min = requests.response_min.reshape(station.shape) - lead_min
        km = km_between(sites[station], points(calls)[:, None]).mean(axis=1)
        straight_min = np.maximum(start_min + min_per_km * km, 1e-6)
        stretch = np.maximum(routed_min.mean(axis=1) / straight_min, 1e-6)
        start_min, min_per_km = start_min * stretch, min_per_km * stretch
        routed_km = (routed_min - start_min[:, None]) / min_per_km[:, None]
    if driving := world.model.driving:
        scale = driving.factor(calls["zone"].to_numpy(), requests.week_min)
        start_min, min_per_km, root = (term * scale for term in driving.terms(priority))
        min_per_km, root, routed_km = (
            min_per_km * stretch,
            root * np.sqrt(stretch),
            routed_km.clip(0),
        )

    def column(name: str) -> Floats:
        return calls[f"job_{name}"].to_numpy()

    jobs = np.zeros(len(requests), JOB)
    jobs["call"], jobs["priority"] = np.arange(len(requests)), priority
    for stage in ("handling", "turnout", "scene", "transport", "handover", "cancelled"):
        jobs[f"{stage}_min"] = column(f"{stage}_min")
    jobs["ready_min"] = requests.time_min + jobs["handling_min"]
    jobs["week_min"] = requests.week_min + jobs["handling_min"]
    jobs["x"], jobs["y"] = on_plane(points(calls), sites).T
    clear = points(calls.select(lat="clear_lat", lon="clear_lon"))
    jobs["clear_x"], jobs["clear_y"] = on_plane(clear, sites).T
    jobs["start_min"], jobs["min_per_km"] = start_min, min_per_km
    jobs["min_per_root_km"], jobs["off_clock"] = root, world.model.practice.off_clock(priority)
    jobs["drive_factor"], jobs["traffic"] = column("travel_factor"), factor
    jobs["stretch"] = stretch
    jobs["cancelled"] = calls["cancelled"].to_numpy()

    practice = world.model.practice
    bls, als = calls["job_bls"].to_numpy(), calls["job_als"].to_numpy()
    # With one type of unit, a need assumed from the priority says nothing about numbers.
    needed = bls + als if practice.two_types else calls["ambulances"].to_numpy()
    if not practice.multi_unit:
        needed = np.ones_like(needed)
    jobs = np.repeat(jobs, needed)
    jobs["als"] = spans(np.zeros_like(needed), needed) < als[jobs["call"]]
    routine = float(lines.start_min[ROUTINE]), float(lines.pace[ROUTINE])
    jobs = jobs[np.argsort(jobs["ready_min"], kind="stable")]
    return jobs, Travel(*routine, len(sites), station.copy(), routed_km)
