from dataclasses import replace
from datetime import date, timedelta
from importlib import import_module
from pathlib import Path

import polars as pl
import pytest
from reference.loss import plain_calls, plain_replay

from emsplan import daily
from emsplan.demo import create_demo_service
from emsplan.errors import InputError
from emsplan.ingest.files.strategies import strategy_from
from emsplan.ingest.store.refresh import load_history
from emsplan.models.registry import METHODS
from emsplan.report.plan_json import encode_plan, encode_plan_tables
from emsplan.settings.plan import LimitSettings
from emsplan.studies.evaluate import evaluate
from emsplan.studies.features import fit_features
from emsplan.studies.planning.follow_up import replay_on_its_day
from emsplan.studies.planning.study import TUNED, split_by_weekday

pytestmark = pytest.mark.slow
SHIFTS = [
    {"name": "day", "start": "07:00", "units": 8},
    {"name": "night", "start": "22:00", "units": 4},
]


@pytest.fixture
def history(demo_history):
    return demo_history


@pytest.fixture
def settings(demo_settings):
    return demo_settings


@pytest.fixture(scope="module")
def village(tmp_path_factory):
    """A log on which the searches soon run to their end."""
    folder = tmp_path_factory.mktemp("village")
    return load_history(
        create_demo_service(folder, stations=4, units=4, calls_per_week=200, weeks=8)
    )


def scrambled(history, since):
    """The same log, with every call from a date on at one place, urgent and slow."""
    later, corner = pl.col("day") >= since, history.stations.row(0, named=True)
    changes = {"lat": corner["lat"], "lon": corner["lon"], "priority": 1, "travel_min": 30.0}
    changes |= {"service_min": 200.0, "scene_min": 150.0}
    calls = history.calls.with_columns(
        pl.when(later).then(value).otherwise(name).alias(name) for name, value in changes.items()
    )
    return replace(history, calls=calls)


def entries(plan, *keys):
    return {entry["method"]: [entry[key] for key in keys] for entry in plan["candidates"]}


def make_plan(history, settings, on, resolve=Path):
    return encode_plan(daily.make_plan(history, settings, on, resolve))


def study_of(history, settings):
    return fit_features(history, settings, split_by_weekday(history, settings, None, None))


def fleet(allocation):
    return sum(at["units"] for at in allocation.values())


def test_the_published_kpis_are_a_plain_replay_of_the_listed_days(history, settings):
    loss = settings(simulator="loss", methods=["greedy", "search"], time_limit_s=2)
    plan = make_plan(history, loss, None)
    table = study_of(history, loss).world.request_table()
    for part in ("validation", "test"):
        calls = plain_calls(table.filter(pl.col("day").cast(pl.String).is_in(plan["days"][part])))
        within = [plan["targets"][str(call["priority"])]["within_min"] for call in calls]
        for entry in plan["candidates"]:
            replayed = zip(plain_replay(calls, entry["allocation"]), within, strict=True)
            assert entry[part]["calls"] == len(calls)
            assert entry[part]["on_time"] == sum(minutes <= limit for minutes, limit in replayed)
    assert fleet(plan["allocation"]) == 7


@pytest.mark.parametrize("simulator", ["loss", "operations"])
def test_test_days_change_no_choice(village, settings, simulator):
    methods = ["greedy", "mexclp", "search", "tbo"]
    chosen = settings({"units": 4}, simulator=simulator, methods=methods, gap=0)
    plan = make_plan(village, chosen, None)
    other = make_plan(scrambled(village, date.fromisoformat(plan["days"]["test"][0])), chosen, None)
    keys = "allocation", "validation", "options"
    assert entries(other, *keys) == entries(plan, *keys)
    assert (other["method"], other["reason"]) == (plan["method"], plan["reason"])
    assert entries(other, "test") != entries(plan, "test")


def test_no_method_is_tuned_on_the_days_that_rank_it(history, settings):
    modules = {name: import_module(f"emsplan.models.{m.module}") for name, m in METHODS.items()}
    assert {name for name, module in modules.items() if hasattr(module, "tune")} == set(TUNED)
    chosen = settings(simulator="loss", methods=["search"])
    plan = make_plan(history, chosen, None)
    since = date.fromisoformat(plan["days"]["validation"][0])
    other = make_plan(scrambled(history, since), chosen, None)
    keys = "allocation", "options"
    assert entries(other, *keys) == entries(plan, *keys)


def test_calls_from_the_planned_day_on_change_nothing(history, settings):
    on, chosen = history.days[-10], settings(keep_current=False, methods=["mexclp"])
    plan, other = (make_plan(log, chosen, on) for log in (history, scrambled(history, on)))
    assert other["allocation"] == plan["allocation"]
    assert entries(other, "test") == entries(plan, "test")


def test_an_unreachable_target_is_named_and_the_plan_still_comes(history, settings):
    strict = settings(methods=["ptbo", "search"], time_limit_s=2)
    target = strict.targets[2].model_copy(update={"within_min": 3, "share": 0.99})
    strict = strict.model_copy(update={"targets": strict.targets | {2: target}})
    plan = make_plan(history, strict, None)
    assert "met every lower target" in plan["reason"]
    assert sum("Priority 2 misses its target" in line for line in plan["warnings"]) == 1
    (ptbo,) = (entry for entry in plan["failed"] + plan["candidates"] if entry["method"] == "ptbo")
    assert "priority 2" in ptbo["message"].lower()


def test_the_cap_on_moves_holds_for_the_published_plan(history, settings):
    crowded = history.stations.with_columns(units=pl.Series([3, 3, 1, 0, 0, 0]))
    capped = settings(max_moves=1, keep_current=False, methods=["greedy", "search"])
    lax = {p: capped.targets[p].model_copy(update={"within_min": 90}) for p in (2, 3)}
    off = LimitSettings(lower_priority_mean=False, driving=False, area_points=False)
    capped = capped.model_copy(update={"limits": off, "targets": capped.targets | lax})
    plan = make_plan(replace(history, stations=crowded), capped, None)
    assert plan["method"] == "search"
    assert sum(move["units"] for move in plan["moves"]) == 1
    assert "max_moves is 1" in entries(plan, "excluded")["greedy"][0]


def test_another_fleet_is_not_measured_against_todays(history, settings):
    plan = make_plan(history, settings({"units": 9}, methods=["current", "greedy"]), None)
    assert plan["baseline"] == "proportional"
    assert fleet(plan["allocation"]) == 9
    assert "It has 7 units" in entries(plan, "excluded")["current"][0]


def test_each_shift_gets_its_own_fleet_and_the_plan_replays_from_its_json(history, settings):
    shifts = settings({"shifts": SHIFTS}, methods=["search", "ptbo"], time_limit_s=2)
    plan, study = make_plan(history, shifts, None), study_of(history, shifts)
    for shift in SHIFTS:
        on_duty = [at["shifts"][shift["name"]]["units"] for at in plan["allocation"].values()]
        assert sum(on_duty) == shift["units"]
    assert "protection" in plan["candidates"][-1]
    for entry in plan["candidates"]:
        score = evaluate(strategy_from(entry, study.world.names), study.world.on(study.split.test))
        assert score.kpi.to_json() == entry["test"]


def test_a_plan_is_followed_up_once_its_day_has_arrived(history, settings):
    loss, on = settings(simulator="loss"), history.days[-2]
    plan = make_plan(history, loss, on)
    result = replay_on_its_day(plan, history, loss)
    assert result["realised"]["calls"] == (history.calls["day"] == on).sum()
    urgent = history.calls.filter(day=on, priority=1)["response_min"].drop_nulls()
    assert result["logged"]["by_priority"]["1"]["on_time"] == (urgent <= 8).sum() > 0
    assert result["baseline"] in result["candidates"]
    assert replay_on_its_day(plan | {"date": str(on + timedelta(days=5))}, history, loss) is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"fleet": {"units": 40}}, "more than the 6 stations hold"), ({"max_moves": 2}, "gives none")],
)
def test_settings_that_cannot_be_met_are_refused(history, settings, changes, message):
    unknown = replace(history, stations=history.stations.with_columns(units=pl.lit(None, pl.Int64)))
    with pytest.raises(InputError, match=message):
        make_plan(unknown, settings(**changes), None)


def test_the_comparison_is_of_the_choice_and_the_baseline_on_the_whole_test_period(
    history, settings
):
    plan = make_plan(
        history, settings(keep_current=False, methods=["search"], time_limit_s=1), None
    )
    comparison, scores = plan["comparison"], entries(plan, "test_all_weekdays", "gain_all_weekdays")
    assert comparison["days"] == plan["all_weekdays"]["test"]
    assert [comparison["after"], comparison["gain"]["1"]] == scores[plan["method"]]
    assert comparison["before"] == scores["current"][0]
    assert comparison["after"]["unit_hours_per_day"] == pytest.approx(7 * 24, rel=0.005)


def test_a_roster_is_the_baseline_and_keeps_its_hours_in_every_candidate(
    history, settings, tmp_path
):
    rows = [f"d{n},S0{n % 3 + 1},07:00,12," for n in range(6)]
    rows += [f"n{n},S0{n + 1},19:00,12," for n in range(3)] + ["w,S01,10:00,8,Mon-Fri"]
    (tmp_path / "roster.csv").write_text("\n".join(["crew,station,start,hours,days", *rows]))
    chosen = settings({"roster": "roster.csv"}, methods=["current", "greedy", "uniform"])
    report = daily.make_plan(history, chosen, None, tmp_path.joinpath)
    plan = encode_plan(report)
    today, *others = (entry["roster"] for entry in plan["candidates"])
    assert plan["baseline"] == "current"
    assert [row["station"] for row in today] == [row.split(",")[1] for row in rows]
    for roster in (*others, plan["roster"]):
        assert [row | {"station": ""} for row in roster] == [row | {"station": ""} for row in today]
    assert len({row["station"] for row in others[-1]}) == 6
    assert (
        sum(site["today"] for site in plan["stations"].values()) == fleet(plan["allocation"]) == 7
    )
    assert "roster.csv" in encode_plan_tables(report)
