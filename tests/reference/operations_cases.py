"""Small invented worlds and strategies that between them use every rule of the simulator.

`make_case(seed)` gives one for any seed. The policies take turns, and every other feature is drawn
independently, so that many seeds try the features in combination. The strategies are built from
numbers stated here, so that no change to a fit can change them.
"""

from dataclasses import dataclass, replace

import numpy as np
import towns

from emsplan.core.geometry import km_table, on_plane, points
from emsplan.core.operations import Driving, Responders
from emsplan.core.roster import Crew, Roster
from emsplan.core.strategy import Cover, ProtectionRule, Region, Strategy
from emsplan.core.tactics import Cells, Post, Posting, Sending, Table, Tactics
from emsplan.core.travel import Lines
from emsplan.core.world import World
from emsplan.fit.build import build_world
from emsplan.fit.model import fit_service

COVER_POLICIES = ("poisson-risk", "dmexclp", "compliance")
POLICIES = ("nearest", *COVER_POLICIES, "sending", "posting", "sending and posting", "table")

# The chance that a case has each feature.
FEATURES = {
    "queue": 0.85,
    "dispatch on the road": 0.75,
    "diversion": 0.35,
    "multi-unit calls": 0.6,
    "two vehicle types": 0.4,
    "reserved units": 0.35,
    "protection rule": 0.3,
    "shifts": 0.55,
    "meal breaks": 0.5,  # this and the next matter only with shifts
    "few vehicles": 0.35,
    "out of service": 0.35,
    "first responders": 0.25,
    "clock starts": 0.35,
    "fitted driving": 0.35,
    "router": 0.25,
    "whole minutes": 0.25,
    "overload": 0.2,
    "a missing week": 0.12,
    "calls that no unit may take": 0.06,
    "cap on moves": 0.5,
    "holds": 0.6,  # this and the next two matter only with tactics
    "posts": 0.5,
    "diversion by tactics": 0.3,
}

CALLS, SIDE_KM, STATIONS = 110, 12, tuple("ABCDE")
TIMEZONE = "America/New_York"
# Days from 1 January 2024: the Saturdays before the clocks go forward and back, and a Sunday.
FIRST_DAYS = (68, 306, 13)


@dataclass(frozen=True)
class Case:
    seed: int
    policy: str
    features: frozenset[str]
    world: World
    strategy: Strategy

    def __str__(self):
        return f"seed {self.seed} ({self.policy}; {', '.join(sorted(self.features))})"


class GridRouter:
    """Streets run north and east, at a kilometre a minute."""

    def minutes(self, origins, destinations):
        return np.abs(origins[:, None] - destinations[None]).sum(axis=2) / towns.DEGREES_PER_KM


def choose_features(seed):
    """Give the policy and the features of a seed's case."""
    rng = np.random.default_rng([seed, 0])
    features = frozenset(name for name, chance in FEATURES.items() if rng.random() < chance)
    return POLICIES[seed % len(POLICIES)], features


def make_case(seed, without=()):
    """Build the case of a seed, leaving out the features named in `without`."""
    policy, features = choose_features(seed)
    features -= set(without)
    world = _make_world(np.random.default_rng([seed, 1]), features)
    rng = np.random.default_rng([seed, 2])
    strategy = Strategy(_make_roster(rng, features))
    if "protection rule" in features:
        rule = ProtectionRule(rng.integers(-1, len(STATIONS), (7, 4)), (8, 12, 20))
        strategy = replace(strategy, rule=rule)
    if policy in COVER_POLICIES:
        strategy = replace(strategy, cover=_make_cover(rng, policy, features, world))
    elif policy != "nearest":
        strategy = replace(strategy, tactics=_make_tactics(rng, policy, features))
    return Case(seed, policy, features, world, strategy)


def _make_world(rng, features):
    town = _make_town(rng, features)
    model = fit_service(town, _make_settings(rng, features), town.days)
    travel = replace(model.travel, day_factor=np.array([0.9, 1.2, 1.0, 1.1]))
    if "whole minutes" in features:
        travel = model.travel
    if "router" in features:
        lines = Lines(np.array([0.5, 0.4, 0.6]), np.array([1.2, 0.8, 0.9]), np.full(3, 0.25))
        travel = replace(travel, router=GridRouter(), by_router=lines)
    model = replace(model, travel=travel)
    if "fitted driving" in features:
        driving = Driving(
            start_min=np.array([0.3, 0.5]),
            per_km=np.array([0.6, 0.8]),
            per_root_km=np.array([0.9, 1.1]),
            spread=np.array([0.25, 0.3]),
            by_block=rng.uniform(0.85, 1.15, 8),
            by_zone=rng.uniform(0.85, 1.15, len(STATIONS)),
        )
        model = replace(model, driving=driving)
    if "first responders" in features:
        sent = np.repeat([[0.7], [0.2]], len(STATIONS), axis=1)
        drive_min = rng.uniform(2, 6, len(STATIONS))
        responders = Responders("units", sent, drive_min, 0.3, 0.3, in_arrivals=True)
        model = replace(model, responders=responders)
    # With three of five stations routed, a unit at one of the others has no routed time.
    return build_world(town.calls, town.stations, model, feasible=3)


def _make_town(rng, features):
    sites = rng.uniform(0, SIDE_KM, (len(STATIONS), 2))
    gap_min = 6 if "overload" in features else 17
    at = rng.choice(FIRST_DAYS) * 1440 + 1380 + rng.exponential(gap_min, CALLS).cumsum()
    if "a missing week" in features:
        at[CALLS // 2 :] += 8 * 1440
    scenes, logged = rng.uniform(0, SIDE_KM, (CALLS, 2)), {}
    if "whole minutes" in features:
        # Calls share their minute and their address. One at a station's door takes whole minutes
        # from start to end, so its unit comes clear at the very moment of another call.
        at = at // 10 * 10
        scenes = np.vstack([sites, scenes[:3]])[rng.integers(len(sites) + 3, size=CALLS)]
        logged["service_min"] = rng.choice([18.0, 28.0, 48.0], CALLS)
    ambulances = rng.choice([1, 2, 3], CALLS, p=[0.85, 0.1, 0.05])
    return towns.history(
        sites,
        [(3, 3), (9, 8)],
        TIMEZONE,
        at=at,
        x=np.where(rng.random(CALLS) < 0.03, np.nan, scenes[:, 0]),
        y=scenes[:, 1],
        priority=rng.integers(1, 4, CALLS),
        cancelled=rng.random(CALLS) < 0.1,
        ambulances=ambulances,
        als=rng.binomial(ambulances, 0.3),
        **logged,
    )


def _make_settings(rng, features):
    travel = {"start_min": 0.5, "routine_speed_kmh": 40, "spread": 0.3}
    jobs = {"handling_min": 1, "turnout_min": 1, "transport_share": 0.6, "spread": 0.5}
    if "whole minutes" in features:
        travel |= {"start_min": 1, "spread": 0}
        jobs |= {"handling_min": 0, "transport_share": 0, "spread": 0}
    targets = {1: {"within_min": 8}, 2: {"within_min": 12}, 3: {"within_min": 20}}
    if "clock starts" in features:
        starts = rng.permutation(["call", "dispatch", "en_route"]).tolist()
        for target, start in zip(targets.values(), starts, strict=True):
            target["clock_starts"] = start
    operations = {
        "queue": "queue" in features,
        "dispatch_on_road": "dispatch on the road" in features,
        "multi_unit": "multi-unit calls" in features,
        "divert": "diversion" in features,
        "out_of_service": 0.15 if "out of service" in features else 0,
    }
    return towns.settings(
        TIMEZONE, travel=travel, jobs=jobs, targets=targets, operations=operations
    )


def _make_roster(rng, features):
    shifts = [(0, 24)] * 3 + [(7, 24)] * 2 + [(19, 24)] * int(rng.integers(1, 4))
    if "shifts" in features:
        shifts = [(7, 24)] * 2 + [(7, 12), (19, 12)] * 3
        for _ in range(rng.integers(2, 6)):
            shifts.append((rng.choice([0, 1.5, 2.5, 14, 22]), rng.choice([3.5, 7, 12, 23.5])))
    crews = []
    for number, (start, hours) in enumerate(shifts):
        station = str(rng.choice(STATIONS))
        crew = Crew(f"crew {number + 1}", station, round(60 * start), round(60 * hours))
        # The first crew may take any call, so that none waits for ever.
        if "two vehicle types" in features:
            crew = replace(crew, als=bool(number == 0 or rng.random() < 0.45))
        if "reserved units" in features and number > 0:
            crew = replace(crew, reserved=bool(rng.random() < 0.25))
        if "calls that no unit may take" in features:
            crew = replace(crew, als=False)
        if "meal breaks" in features and 6 < hours < 24:
            after_min = int(rng.choice([180, 240, 380]))
            crew = replace(crew, break_after_min=after_min, break_min=30)
        if number >= 8 and rng.random() < 0.4:
            crew = replace(crew, weekdays=[(5, 6), (0, 1, 2, 3, 4), (6,)][rng.integers(3)])
        crews.append(crew)
    few = "few vehicles" in features and "shifts" in features
    return Roster(tuple(crews), vehicles=5 if few else None)


def _make_cover(rng, policy, features, world):
    parameters = {
        "poisson-risk": {"summed": bool(rng.random() < 0.6), "gamma": rng.choice([0.0005, 0.002])},
        "dmexclp": {
            "busy_share": 0.4,
            "cost_per_min": 0.001,
            "longest_min": rng.choice([0, 9, 15]),
        },
        "compliance": {"busy_share": 0.35, "longest_min": rng.choice([6, 15])},
    }[policy]
    max_moves = int(rng.integers(1, 4)) if "cap on moves" in features else None
    return Cover(policy, parameters, _make_region(rng, points(world.stations)), max_moves)


def _make_region(rng, sites):
    drive_min = 0.5 + 1.5 * km_table(sites, sites)
    np.fill_diagonal(drive_min, 0)
    calls_per_step = rng.uniform(0.2, 3, (len(sites), 28))  # a week, in steps of six hours
    zones = rng.uniform(0, SIDE_KM, (12, 2)) * towns.DEGREES_PER_KM
    zone_km = km_table(zones, sites)
    nearest = np.argsort(zone_km, axis=1)[:, :4]
    return Region(
        xy=np.ascontiguousarray(on_plane(sites, sites)),
        capacity=rng.integers(1, 4, len(sites)),
        drive_min=drive_min,
        start_min=0.5,
        min_per_km=1.5,
        calls_until=np.column_stack([np.zeros(len(sites)), calls_per_step.cumsum(axis=1)]),
        step_min=360.0,
        horizon_min=np.sort(drive_min, axis=1)[:, 1].copy(),
        demand=rng.dirichlet(np.full(len(zones), 3)),
        reach_first=np.arange(len(zones) + 1) * nearest.shape[1],
        reach_station=nearest.flatten(),
        reach_chance=1 / (1 + np.exp(np.take_along_axis(zone_km, nearest, 1).ravel() - 5)),
    )


def _make_tactics(rng, policy, features):
    cells = Cells(
        places=rng.uniform(0, SIDE_KM, (20, 2)) * towns.DEGREES_PER_KM,
        weight=rng.uniform(0.2, 2, 20),
        drive=np.array([0.4, 0.8, 0.6]) * rng.uniform(0.8, 1.2, (20, 1)),
        chance=1 / (1 + np.exp(np.arange(25) - 6.0)),
        step_min=1.0,
    )
    capacity = {station: int(rng.integers(1, 4)) for station in STATIONS}
    tactics = Tactics(cells, capacity, busy_share=0.35)
    if "diversion by tactics" in features:
        tactics = replace(tactics, divert_gain_min=1.0)
    if policy != "posting":
        hold_at = int(rng.integers(1, 4)) if "holds" in features else 0
        sending = Sending((5.0, 8.0, 14.0), 3.0, 0.004, hold_at, hold_min=4.0)
        tactics = replace(tactics, sending=sending)
    if policy == "sending":
        return tactics
    moves = int(rng.integers(1, 3)) if "cap on moves" in features else np.inf
    tactics = replace(tactics, posting=Posting(0.02, 0.001, 0.005, 0.02, moves))
    if "posts" in features:
        spots = rng.uniform(0, SIDE_KM, (2, 2)) * towns.DEGREES_PER_KM
        posts = (Post(f"post {n}", *spot, False) for n, spot in enumerate(spots.tolist(), 1))
        tactics = replace(tactics, posts=tuple(posts))
    if policy == "table":
        sites = [*STATIONS, *(post.name for post in tactics.posts)]
        order = [*rng.permutation(sites)[:4].tolist(), *rng.choice(STATIONS, 2).tolist()]
        tactics = tactics.on_paper(Table(tuple(order), freed_km=7.0, standing_km=6.0))
    return tactics
