"""One day of a replay, as it would be watched: where each crew is, and what each call waits for.

The kernel records trips and moves. The drives between them are worked out here by its rules, and
each trip begins where the kernel says that it did.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from emsplan.core.arrays import Bools, Floats, Ints
from emsplan.core.geometry import on_plane, points
from emsplan.core.outcome import Outcome
from emsplan.core.requests import DAY_MIN
from emsplan.core.strategy import Strategy
from emsplan.core.world import World
from emsplan.simulation.crews import crews_of, new_days
from emsplan.simulation.operations.records import Rules
from emsplan.simulation.operations.units import BREAK_MIN, break_end_min
from emsplan.simulation.policies.state import Records

OFF, FREE, RETURNING, ON_THE_WAY, WITH_PATIENT, OUT_OF_SERVICE = range(6)
_ELSEWHERE_KM = 0.05
# At one moment, the kernel ends duties, starts them, starts days, sends units and then moves them.
_END, _START, _NEW_DAY, _TRIP, _MOVE = range(5)


@dataclass(frozen=True, eq=False)
class Track:
    """A crew drives straight from each point to the next, in the state of the first."""

    crew: str
    time_min: Floats
    xy: Floats
    state: Ints

    def states_at(self, time_min: Floats) -> Ints:
        return np.asarray(self.state[np.searchsorted(self.time_min, time_min, side="right") - 1])


@dataclass(frozen=True, eq=False)
class Calls:
    """Those open at some time of the day. A moment that never comes is infinite."""

    xy: Floats
    priority: Ints
    received_min: Floats
    ready_min: Floats  # from then it waits for a unit
    sent_min: Floats
    reached_min: Floats  # or cancelled, or turned away
    late_min: Floats  # when it passes its target; infinite if it never does, or is not scored
    response_min: Floats  # NaN if it is not scored


@dataclass(frozen=True, eq=False)
class Playback:
    """Minutes count from local midnight. Positions are km on the plane of the world's stations."""

    length_min: float
    tracks: tuple[Track, ...]
    calls: Calls

    @property
    def minutes(self) -> Floats:
        return np.arange(self.length_min, dtype=float)

    def free(self) -> Ints:
        """The crews with no job and no break, at each of `minutes`."""
        return self._crews_in(FREE, RETURNING)

    def busy(self) -> Ints:
        return self._crews_in(ON_THE_WAY, WITH_PATIENT)

    def _crews_in(self, *states: int) -> Ints:
        found = np.zeros(len(self.minutes), np.int64)
        for track in self.tracks:
            found += np.isin(track.states_at(self.minutes), states)
        return found

    def waiting(self) -> Ints:
        """The calls with no unit sent, at each of `minutes`."""
        calls, now = self.calls, self.minutes[:, None]
        queued = (calls.ready_min <= now) & (now < np.minimum(calls.sent_min, calls.reached_min))
        return np.asarray(queued.sum(axis=1))


def play_back(
    world: World,
    strategy: Strategy,
    jobs: Records,
    trips: Records,
    moves: Records,
    outcome: Outcome,
    rules: Rules,
    day: int,
) -> Playback:
    clock, roster, tactics = world.clock, strategy.roster, strategy.tactics
    first, last = clock.moments(np.array([day, day + 1.0]) * DAY_MIN).tolist()
    stations, crews = points(world.stations), crews_of(roster, world.names, clock)
    posts = [(post.lat, post.lon) for post in tactics.posts] if tactics else []
    sites = on_plane(np.vstack([stations, *posts]), stations)

    # Each crew is followed from the day before, so that its place at midnight is known.
    since = first - DAY_MIN
    events: list[tuple[float, int, int, int]] = []

    def note(kind: int, time_min: Floats, crew: Ints, keep: Bools | bool = True) -> None:
        rows = np.flatnonzero(keep & (time_min >= since) & (time_min < last)).tolist()
        events.extend((float(time_min[row]), kind, int(crew[row]), row) for row in rows)

    note(_START, crews.start_min.clip(since), crews.crew, crews.end_min > since)
    note(_END, crews.end_min, crews.crew)
    note(_TRIP, trips["dispatch_min"], trips["crew"], trips["crew"] >= 0)
    note(_MOVE, moves["time_min"], moves["crew"])
    if strategy.cover or (tactics and tactics.posting):
        permanent, day_starts = new_days(roster, clock)
        note(_NEW_DAY, day_starts, permanent)

    scene_min, transport_min, handover_min = (
        world.calls[f"job_{stage}_min"].to_numpy() for stage in ("scene", "transport", "handover")
    )
    ways = [_Way(sites, int(base), since, rules) for base in crews.base]
    for now, kind, crew, row in sorted(events):
        way = ways[crew]
        if kind == _START:
            way.start(now)
        elif kind == _END:
            way.end(now, crews.rest_min[row], crews.paid_min[row])
        elif kind == _NEW_DAY:
            way.go_home(now)
        elif kind == _MOVE:
            latest = max(int(np.searchsorted(jobs["ready_min"], now, side="right")) - 1, 0)
            way.move(int(moves[row]["station"]), now, jobs[latest]["day_factor"])
        else:
            call = jobs[row]["call"]
            taken = transport_min[call] + handover_min[call] > 0
            way.serve(jobs[row], trips[row], scene_min[call], transport_min[call] * taken)
    tracks = (
        way.track(crew.name, _breaks(int(key), first, last, rules), first, last)
        for way, crew, key in zip(ways, roster.crews, crews.key, strict=True)
    )
    on_duty = tuple(track for track in tracks if (track.state != OFF).any())
    return Playback(round(last - first), on_duty, _calls(world, jobs, trips, outcome, first, last))


class _Way:
    """One crew's way, as rows of time, east, north and state. The last rows may still lie ahead."""

    def __init__(self, sites: Floats, base: int, since: float, rules: Rules) -> None:
        self._sites, self._base, self._post, self._rules = sites, base, base, rules
        self._rows: list[tuple[float, ...]] = [(since, *sites[base], OFF)]
        self._clear_min = self._rested_min = since

    def start(self, now: float) -> None:
        now, self._post = max(now, self._rested_min), self._base
        self._stop(now, FREE)

    def end(self, now: float, rest_min: float, paid_min: float) -> None:
        self.go_home(now)
        back_min = max(now, self._rows[-1][0])
        self._stop(back_min, OUT_OF_SERVICE if rest_min else OFF)
        self._rested_min = max(back_min, min(back_min + rest_min, paid_min))

    def go_home(self, now: float) -> None:
        if self._post != self._base:
            self._head_for(self._base, max(now, self._clear_min), 1.0)

    def move(self, post: int, now: float, factor: float) -> None:
        if now >= self._clear_min:  # else it was sent to a call at the same moment
            self._head_for(post, now, factor)

    def _head_for(self, post: int, now: float, factor: float) -> None:
        km = math.dist(self._stop(now, RETURNING), self._sites[post])
        minutes = (self._rules.start_min + self._rules.min_per_km * km) * factor
        self._rows.append((now + minutes, *self._sites[post], FREE))
        self._post = post

    def serve(self, job: Any, trip: Any, scene_min: float, transport_min: float) -> None:
        now, origin, scene = trip["dispatch_min"], (trip["x"], trip["y"]), (job["x"], job["y"])
        leave, arrive, clear = trip["leave_min"], trip["arrive_min"], trip["clear_min"]
        if (km := math.dist(self._at(now), origin)) > _ELSEWHERE_KM and not trip["from_station"]:
            # It was diverted, and the kernel keeps no record of the drive that it gave up.
            self._stop(min(max(now - km * job["min_per_km"], self._clear_min), now), ON_THE_WAY)
        else:
            self._stop(now, ON_THE_WAY)
        self._rows += [(now, *origin, ON_THE_WAY), (leave, *origin, ON_THE_WAY)]
        self._rows.append((arrive, *scene, ON_THE_WAY if job["cancelled"] else WITH_PATIENT))
        if not job["cancelled"]:
            left, end = min(arrive + scene_min, clear), (job["clear_x"], job["clear_y"])
            self._rows.append((left, *scene, WITH_PATIENT))
            self._rows.append((min(left + transport_min, clear), *end, WITH_PATIENT))
        self._clear_min = clear
        self._head_for(int(trip["post"]), clear, job["day_factor"])

    def track(self, crew: str, breaks: Floats, first: float, last: float) -> Track:
        """From `first` to `last`. `breaks` are [spell, 2], and count only while it is free."""
        time_min, x, y, state = np.array(self._rows).T
        at = np.unique(np.concatenate([time_min, breaks.ravel(), [first, last]]).clip(first, last))
        state = state[np.searchsorted(time_min, at, side="right") - 1].astype(np.int64)
        resting = ((breaks[:, 0] <= at[:, None]) & (at[:, None] < breaks[:, 1])).any(axis=1)
        state[resting & np.isin(state, (FREE, RETURNING))] = OUT_OF_SERVICE
        xy = np.column_stack([np.interp(at, time_min, x), np.interp(at, time_min, y)])
        return Track(crew, at - first, xy, state)

    def _at(self, now: float) -> tuple[float, float]:
        time_min, x, y, _ = np.array(self._rows[-12:]).T
        return float(np.interp(now, time_min, x)), float(np.interp(now, time_min, y))

    def _stop(self, now: float, state: int) -> tuple[float, float]:
        """Give up whatever lay ahead, and take this state where it now is."""
        here = self._at(now)
        while self._rows[-1][0] > now and len(self._rows) > 1:
            self._rows.pop()
        self._rows.append((now, *here, state))
        return here


def _breaks(key: int, first: float, last: float, rules: Rules) -> Floats:
    """The spells in which the crew with this key is out of service, if it is free."""
    moments = np.arange(first, last + BREAK_MIN, BREAK_MIN) if rules.out_of_service else ()
    ends = np.array([break_end_min(key, float(now), rules) for now in moments])
    return np.asarray(np.add.outer(ends[np.isfinite(ends)], (-BREAK_MIN, 0)).round(6))


def _calls(
    world: World, jobs: Records, trips: Records, outcome: Outcome, first: float, last: float
) -> Calls:
    """A call that takes several ambulances is shown with the first to arrive."""
    order = np.argsort(trips["response_min"], kind="stable")
    chosen = order[np.unique(jobs["call"][order], return_index=True)[1]]
    job, trip = jobs[chosen], trips[chosen]
    served, received = trip["crew"] >= 0, world.requests.time_min
    sent, left = (np.where(served, trip[name], np.inf) for name in ("dispatch_min", "leave_min"))
    ended = np.where(job["cancelled"], trip["clear_min"], trip["arrive_min"])
    reached = np.where(served, ended, np.inf if world.model.practice.queue else job["ready_min"])

    response = np.full(len(job), np.nan)
    response[outcome.call] = outcome.response_min
    within_min = world.model.practice.targets.thresholds(world.requests.priority)
    clock_starts = np.choose(job["off_clock"] * served, [received, sent, left])
    late = np.where(response > within_min, clock_starts + within_min, np.inf)
    keep = (received < last) & (reached >= first)
    moments = (minutes[keep] - first for minutes in (received, job["ready_min"], sent, reached))
    received, ready, sent, reached = moments
    xy = np.column_stack([job["x"], job["y"]])[keep]
    priority = world.requests.priority[keep]
    return Calls(xy, priority, received, ready, sent, reached, late[keep] - first, response[keep])
