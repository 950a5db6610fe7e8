"""A day's playback, against a hand case and against the kernel's own record."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import towns
from pytest import approx

from emsplan.core.geometry import on_plane, points
from emsplan.core.tactics import Posting, Tactics
from emsplan.search.coverage import fit_cells
from emsplan.simulation.operations import playback as states
from emsplan.studies.evaluate import evaluate, playback, trace


def east_km(track, minutes):
    return np.interp(minutes, track.time_min, track.xy[:, 0])


def test_one_crew_and_two_calls_by_hand():
    """It leaves at 07:00 for a call 6 km off. One at 2 km has to wait until it is clear."""
    world = towns.world(towns.history([0], at=[420, 425], x=[6, 2]))
    played = playback(towns.rostered(("A", 6, 12)), world, int(world.days[0]))
    (track,), clear = played.tracks, 426 + world.calls["job_scene_min"][0]
    moments = np.array([300, 400, 423, 430, clear + 2, 1000, 1100])
    assert east_km(track, moments) == approx([0, 0, 3, 6, 4, 0, 0], abs=0.01)
    assert track.states_at(moments).tolist() == [
        *(states.OFF, states.FREE, states.ON_THE_WAY, states.WITH_PATIENT),
        *(states.ON_THE_WAY, states.FREE, states.OFF),
    ]
    assert np.flatnonzero(played.waiting())[[0, -1]] == approx([425, clear], abs=1)
    assert played.calls.late_min.tolist() == approx([np.inf, 433])
    assert (played.free() + played.busy()).sum() == 720


@pytest.mark.parametrize("seed", [0, 4])
@pytest.mark.parametrize("cover", [False, True])
def test_it_agrees_with_the_trace_and_the_score_on_a_day_when_the_clocks_change(seed, cover):
    settings = towns.settings(
        "America/New_York", operations={"out_of_service": 0.2}, **towns.LIFELIKE
    )
    world = towns.world(towns.weekend_town(seed), settings)
    shifts = [("B", 7, 12), ("C", 19, 12), ("D", 14, 12), ("E", 2.5, 10)]
    strategy = towns.rostered(*[(station, 0, 24) for station in "ABCDE"], *shifts)
    if cover:
        tactics = Tactics(fit_cells(world)[0], dict.fromkeys(world.names, 2), posting=Posting())
        strategy = replace(strategy, tactics=tactics)
    day = int(world.days[1])
    played, score = playback(strategy, world, day), evaluate(strategy, world)
    assert played.length_min == (1380, 1500)[seed // 4]
    assert (score.cost.moves > 10) == cover

    calls = played.calls
    late = (score.tally.calls - score.tally.on_time)[1].sum()
    assert np.isfinite(calls.late_min[calls.received_min >= 0]).sum() == late > 0

    start = world.clock.moments(np.array([day * 1440.0]))[0] + world.clock.zero_min
    rows = trace(strategy, world).join(world.calls.select("call", "lat", "lon"), on="call")
    rows = rows.with_columns(
        pl.col("dispatched", "on_scene", "clear").dt.epoch("us") / 60e6 - start
    ).drop_nulls("unit")
    tracks = {track.crew: track for track in played.tracks}
    sent, clear = (rows[name].to_numpy()[:, None] for name in ("dispatched", "clear"))
    at_work = ((sent <= played.minutes) & (played.minutes < clear)).sum(axis=0)
    # A drive that did not end where the kernel's next trip began would show as one more at work.
    assert played.busy().tolist() == at_work.tolist()
    reached = rows.filter(pl.col("on_scene").is_between(0, played.length_min))
    scenes = on_plane(points(reached), points(world.stations))[:, 0]
    found = [east_km(tracks[unit], at) for unit, at in reached.select("unit", "on_scene").rows()]
    assert len(found) > 50 and found == approx(scenes, abs=0.01)
    assert any(states.OUT_OF_SERVICE in track.state for track in played.tracks)
