"""One day of the event log, as it would be watched: where each crew is, and which calls wait."""

from dataclasses import dataclass

import numpy as np

from emsplan.core.arrays import Floats, Ints, Records
from emsplan.core.outcome import Outcome
from emsplan.core.requests import DAY_MIN
from emsplan.core.roster import Roster
from emsplan.core.world import World
from emsplan.simulation.operations import event_log as events
from emsplan.simulation.operations.event_log import find_rows, read_column
from emsplan.simulation.operations.movement import list_breaks
from emsplan.simulation.operations.state import Simulation

OFF, FREE, RETURNING, ON_THE_WAY, WITH_PATIENT, OUT_OF_SERVICE = range(6)
_STATE_AFTER = np.full(events.OFF_DUTY + 1, OFF)
_STATE_AFTER[[events.ON_DUTY, events.AT_POST]] = FREE
_STATE_AFTER[[events.CLEAR, events.MOVED, events.SENT_HOME]] = RETURNING
_STATE_AFTER[[events.DISPATCHED, events.SET_OFF, events.REASSIGNED]] = ON_THE_WAY
_STATE_AFTER[[events.ON_SCENE, events.LEFT_SCENE, events.AT_HOSPITAL]] = WITH_PATIENT
_STATE_AFTER[events.MEAL_BREAK] = OUT_OF_SERVICE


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
    world: World, roster: Roster, sim: Simulation, log: Records, outcome: Outcome, day: int
) -> Playback:
    first, last = world.clock.moments(np.array([day, day + 1.0]) * DAY_MIN).tolist()
    tracks = []
    for index, crew in enumerate(roster.crews):
        if len(rows := log[log["crew"] == index]):
            breaks = list_breaks(int(sim.crews.key[index]), first, last, sim.rules)
            tracks.append(_track(crew.name, rows, sim.jobs, breaks, first, last))
    on_duty = tuple(track for track in tracks if (track.state != OFF).any())
    return Playback(round(last - first), on_duty, _calls(world, sim, log, outcome, first, last))


def _track(
    crew: str, rows: Records, jobs: Records, breaks: Floats, first: float, last: float
) -> Track:
    """Cut one crew's rows to the day. Its breaks count only while it is free."""
    time_min, state = np.maximum.accumulate(rows["time_min"]), _STATE_AFTER[rows["event"]]
    attending = np.flatnonzero(state == WITH_PATIENT)
    state[attending[jobs["cancelled"][rows["job"][attending]]]] = ON_THE_WAY
    at = np.unique(np.concatenate([time_min, breaks.ravel(), [first, last]]).clip(first, last))
    state = np.append(OFF, state)[np.searchsorted(time_min, at, side="right")]
    resting = ((breaks[:, 0] <= at[:, None]) & (at[:, None] < breaks[:, 1])).any(axis=1)
    state[resting & np.isin(state, (FREE, RETURNING))] = OUT_OF_SERVICE
    xy = np.column_stack([np.interp(at, time_min, rows[axis]) for axis in "xy"])
    return Track(crew, at - first, xy, state)


def _calls(
    world: World, sim: Simulation, log: Records, outcome: Outcome, first: float, last: float
) -> Calls:
    """A call that takes several ambulances is shown with the first to arrive."""
    order = np.argsort(sim.results["response_min"], kind="stable")
    chosen = order[np.unique(sim.jobs["call"][order], return_index=True)[1]]
    sent, left, arrived, clear = (
        np.nan_to_num(
            read_column(log, "time_min", find_rows(log, event, len(sim.jobs))[chosen]), nan=np.inf
        )
        for event in (events.DISPATCHED, events.SET_OFF, events.ON_SCENE, events.CLEAR)
    )
    job, served, received = sim.jobs[chosen], np.isfinite(sent), world.requests.time_min
    ended = np.where(job["cancelled"], clear, arrived)
    reached = np.where(served, ended, np.inf if sim.rules.queue else job["ready_min"])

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
