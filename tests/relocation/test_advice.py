"""Live advice from a tuned service folder."""

import json
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
import support
import towns

from emsplan.core.strategy import Cover, Strategy
from emsplan.demo import create_demo_service
from emsplan.errors import InputError
from emsplan.relocation.advice import Advisor, advise
from emsplan.relocation.policy_file import fit_tuned
from emsplan.settings.file import format_settings
from emsplan.simulation.operations.simulator import OperationsSimulator

TUNED = {
    "poisson-risk": {"gamma": 0.001},
    "dmexclp": {"busy_share": 0.3, "cost_per_min": 0.0, "longest_min": 30.0},
    "compliance": {"busy_share": 0.3, "longest_min": 30.0},
}
NOON = datetime(2024, 1, 1, 12)


def tuned_folder(folder, town, method="dmexclp", **sections):
    settings = towns.settings(**sections)
    world = towns.world(town, settings)
    tuned = fit_tuned(world, settings, town.days, method, TUNED)
    (folder / "relocation").mkdir()
    (folder / "emsplan.toml").write_text(format_settings(settings))
    (folder / "relocation" / "policy.json").write_text(json.dumps(tuned.to_json()))
    return OperationsSimulator(world), tuned


@pytest.fixture
def folder(tmp_path):
    """Nine calls in ten are at A, and B is 12 km off."""
    town = towns.history([0, 12], at=np.arange(1000) * 30, x=([0] * 9 + [12]) * 100)
    tuned_folder(tmp_path, town, relocation={"max_moves": 2, "units": ["M1", "M2", "M3", "M4"]})
    return tmp_path


def unit(name, status="free", station="B", km=None, **more):
    place = {} if km is None else {"lat": 0, "lon": km * towns.DEGREES_PER_KM}
    return {"unit": name, "status": status, "station": station, **place, **more}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("policy", TUNED)
def test_advice_is_the_move_that_the_simulator_made(tmp_path, policy, seed):
    town = towns.busy_town(seed, ambulances=1, cancelled=False, service_min=300)
    simulator, tuned = tuned_folder(tmp_path, town, policy)
    fleet = np.roll([3, 3, 0, 0, 0], seed)
    cover = Cover(policy, TUNED[policy], tuned.region)
    replay = simulator.replay(Strategy(towns.fixed(fleet).roster, cover=cover))
    job, move = replay.trace().row(0, named=True), replay.moves().row(0, named=True)
    assert move["time"] == job["dispatched"]
    names = [f"{s}/{n + 1}" for s, units in zip("ABCDE", fleet, strict=True) for n in range(units)]
    state = [unit(name, "busy" if name == job["unit"] else "free", name[0]) for name in names]
    advice = advise(tmp_path, state, at=move["time"])
    assert (advice.unit, advice.origin, advice.destination) == (
        move["unit"],
        move["from"],
        move["to"],
    )


@pytest.mark.parametrize("policy", TUNED)
def test_it_moves_a_unit_to_the_demand_and_then_stays(folder, policy):
    advisor = Advisor(folder, policy)
    advice = advisor.advise([unit("M1", "Off duty"), unit("M2"), unit("M3")], NOON)
    assert (advice.action, advice.unit, advice.destination) == ("move", "M2", "A")
    assert bool(advice.warnings) == (policy != "dmexclp")
    assert advisor.advise([unit("M2", station="A")], NOON).action == "stay"
    assert advisor.advise([unit("M2", "on scene")], NOON).reason == "No unit is free."
    assert "used its moves" in advisor.advise([unit("M2", moves=2)], NOON).reason


def test_a_unit_just_clear_is_posted_and_one_on_its_way_is_counted(folder):
    assert advise(folder, [unit("M1", "clear", km=6)]).destination == "A"
    assert advise(folder, [unit("M1", "returning", "A", km=6)]).action == "stay"
    both = [unit("M1", "clear", "A", km=1), unit("M2", "clear", km=6)]
    assert advise(folder, both).unit == "M2"


def test_a_time_with_a_zone_is_read_on_the_services_clock(tmp_path):
    # A is busy by day and B by night.
    at = np.arange(4000) * 10
    tuned_folder(tmp_path, towns.history([0, 12], at=at, x=np.where(at % 1440 >= 480, 0, 12)))
    advisor, east = Advisor(tmp_path, "poisson-risk"), timezone(timedelta(hours=9))
    assert advisor.advise([unit("M1")], NOON).action == "move"
    assert advisor.advise([unit("M1")], NOON.replace(tzinfo=east)).action == "stay"


@pytest.mark.parametrize(
    ("state", "message"),
    [
        (
            [unit("M1", station="Q")],
            "row 1: unit 'M1' has the unknown station 'Q'. Use one of A, B",
        ),
        ([unit("M11")], "not among relocation.units.*Did you mean 'M1'"),
        ([unit("M1"), unit("M1", "busy")], "row 2: unit 'M1' comes twice"),
        ([unit(None)], "has no name"),
        ([unit("M1", "asleep")], "unknown status 'asleep'"),
        ([unit("M1", None)], "has no status"),
        ([unit(f"M{n}") for n in range(1, 5)], "holds only 3"),
        ([unit("M1", "clear")], "has no position"),
        ([unit("M1", station=None)], "no station and no position"),
        ([unit("M1", lat=0)], "half a position"),
        ([unit("M1", km=900)], "over 200 km"),
        ([unit("M1", lat=0, lon=-179.9)], "other side of the globe"),
        ([unit("M1", lat=91, lon=0)], "impossible position"),
        ([unit("M1", "busy", back_in_min=-1)], "back_in_min from 0"),
        ([unit("M1", moves="many")], "moves = 'many'"),
        ([unit("M1", "off")], "no unit is on duty"),
        (["M1"], "as a dict"),
    ],
)
def test_an_impossible_state_is_refused(folder, state, message):
    with pytest.raises(InputError, match=message):
        advise(folder, state)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.update(format=2), "Upgrade emsplan"),
        (lambda data: data.pop("region"), "is damaged"),
        (lambda data: data["region"].update(reach_station=[0, 7]), "is damaged"),
        (lambda data: data["stations"].append("C"), "is damaged"),
    ],
)
def test_a_damaged_policy_file_is_refused(folder, spoil, message):
    path = folder / "relocation" / "policy.json"
    data = json.loads(path.read_text())
    spoil(data)
    path.write_text(json.dumps(data))
    with pytest.raises(InputError, match=message):
        Advisor(folder)


def test_the_command(folder):
    state = folder / "state.csv"
    state.write_text("Unit;Status;Station;Latitude;Longitude\nM1;Busy;A;;\nM2;Clear;B;0;0,05\n")
    assert support.call("advise", folder, "--state", state).stdout.startswith(
        "Move M2 from B to A."
    )
    state.write_text("unit,status,station\nM1,free,A\nM2,free,Z\n")
    assert "state.csv, line 3" in support.call("advise", folder, "--state", state, code=2).stderr


def test_an_untuned_service_gets_advice_with_a_warning(tmp_path):
    create_demo_service(tmp_path, weeks=2)
    station = (tmp_path / "stations.csv").read_text().splitlines()[1].split(",")[0]
    advice = advise(tmp_path, [unit(f"M{n}", station=station) for n in range(3)])
    assert advice.action == "move"
    assert "not been tuned" in advice.warnings[0]
