"""Siting by enumeration: every set of sites, every allocation, every dispatch."""

import math
from functools import cache
from itertools import combinations, product

import numpy as np


def most_served(requests, units, within_min):
    calls = len(requests)

    @cache
    def best(call, busy):
        if call == calls:
            return 0
        now = requests.time_min[call]
        busy = tuple(job for job in busy if job[1] > now)
        found = best(call + 1, busy)
        for pair in range(requests.first[call], requests.first[call + 1]):
            station = requests.station[pair]
            free = units[station] > sum(job[0] == station for job in busy)
            if free and requests.response_min[pair] <= within_min:
                job = (station, now + requests.round_trip_min[pair])
                found = max(found, 1 + best(call + 1, tuple(sorted((*busy, job)))))
        return found

    return best(0, ())


def objective(problem, units):
    """Calls on time, or minus the α-response time: higher is better."""
    requests = problem.requests
    if problem.options.get("objective") != "risk":
        return most_served(requests, units, problem.targets.threshold(1))
    needed = len(requests) - math.floor(problem.targets.alpha[0] * len(requests))
    times = np.unique(requests.response_min)
    return -next((t for t in times if most_served(requests, units, t) >= needed), math.inf)


def worth(problem, sites):
    """The best objective of as many units as these sites hold."""
    room = [cap if s in sites else 0 for s, cap in enumerate(problem.capacity)]
    fleet = min(problem.fleet, sum(room))
    allocations = (a for a in product(*(range(cap + 1) for cap in room)) if sum(a) == fleet)
    return max(objective(problem, units) for units in allocations)


def allowed_sets(problem):
    names, options = problem.stations, problem.options
    for size in range(1, options.get("max_stations", len(names)) + 1):
        for sites in combinations(range(len(names)), size):
            chosen = {names[s] for s in sites}
            cost = sum(options.get("cost", {}).get(name, 0) for name in chosen)
            holds = problem.capacity[list(sites)].sum() >= problem.fleet
            kept = chosen >= set(options.get("keep", ()))
            if holds and kept and cost <= options.get("budget", math.inf):
                yield sites
