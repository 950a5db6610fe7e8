"""`joint` in the daily plan: levers, limits, the ladder, staying put, and advice."""

import json
from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from emsplan.core.comparison import compare
from emsplan.core.roster import Roster
from emsplan.core.strategy import Strategy
from emsplan.daily import make_plan
from emsplan.errors import InputError
from emsplan.ingest.files.strategies import strategy_from
from emsplan.relocation.advice import Advisor
from emsplan.report.plan_json import encode_plan
from emsplan.report.plan_page import render_plan
from emsplan.service import Service
from emsplan.settings.file import format_settings
from emsplan.settings.plan import LEVERS, LimitSettings
from emsplan.simulation.operations.simulator import OperationsSimulator
from emsplan.studies.evaluate import evaluate, trace
from emsplan.studies.planning.differences import levers_used
from emsplan.studies.planning.follow_up import replay_on_its_day
from emsplan.studies.planning.methods import with_overrides
from emsplan.studies.planning.study import set_up_study
from emsplan.studies.publishing import publish
from emsplan.studies.study import simulate

QUICK = {"methods": ["current", "greedy", "joint"], "time_limit_s": 1}


@pytest.fixture(scope="module")
def crowded(demo_history):
    """Today's units stand at three of the six stations."""
    stations = demo_history.stations.with_columns(units=pl.Series([3, 3, 1, 0, 0, 0]))
    return replace(demo_history, stations=stations)


@pytest.fixture(scope="module")
def report(crowded, demo_settings):
    settings = demo_settings(**QUICK, levers=LEVERS[:4])
    return make_plan(crowded, settings, crowded.days[-3], ladder=True)


@pytest.fixture(scope="module")
def planned(report):
    findings, plan = report.findings, encode_plan(report)
    return findings, json.loads(json.dumps(plan, allow_nan=False))


def service_with(folder, settings, plan):
    (folder / "emsplan.toml").write_text(format_settings(settings))
    service = Service.open(folder)
    publish(service, "plan", plan, {})
    return service


def entry(plan, method):
    return next(each for each in plan["candidates"] if each["method"] == method)


def test_joint_gains_within_the_limits_and_replays_from_its_json(planned, crowded):
    findings, plan = planned
    features, world = findings.features, findings.features.world
    assert plan["method"].startswith("joint") and plan["levers_used"][0] == "stations"
    expected = {each["method"]: each["validation_expected"] for each in plan["candidates"]}
    assert expected["joint"] > max(expected["current"], expected["greedy"]) + 0.01
    strategy, training = strategy_from(plan, world.names), world.on(features.split.fit)
    scores = [evaluate(each, training) for each in (findings.baseline.strategy, strategy)]
    assert compare(*scores, features.settings.objective).breaches == ()
    replayed = evaluate(strategy, world.on(features.split.period("test")))
    assert replayed.to_json() == plan["comparison"]["after"]
    assert replay_on_its_day(plan, crowded, features.settings)["realised"]["on_time"] > 0


def test_an_answer_that_passes_a_limit_on_validation_days_is_searched_again(planned):
    features = planned[0].features
    days = features.split.period("validation")
    crews = planned[0].baseline.candidate
    idle = tuple(replace(c, reserved=n > 1) for n, c in enumerate(crews.strategy.roster.crews))
    rash = replace(crews, method="joint", strategy=Strategy(Roster(idle)))
    study = set_up_study(features, None, None)
    validation = simulate(study, [crews, rash], "validation")
    assert study.limits_broken_by_joint([crews, replace(crews, method="joint")], validation) == []
    broken = study.limits_broken_by_joint([crews, rash], validation)
    again = study.solve_joint(study.warm_starts([crews, rash]), broken)
    assert again.method == "joint-cautious" and "limits.lower_priority_mean" in again.message
    found = compare(*(evaluate(c.strategy, features.world.on(days)) for c in (crews, again)))
    assert found.breaches == () and found.gain[1].value > 0


def test_the_cover_table_is_scored_as_it_is_printed(planned):
    findings, plan = planned
    world, printed = findings.features.world, plan["cover_table"]
    strategy, rows = strategy_from(plan, world.names), printed["rows"]
    assert [sum(row["stations"].values()) for row in rows] == [1, 2, 3, 4, 5, 6, 7]
    assert max(rows[-1]["stations"].values()) <= 3
    table = replace(strategy.tactics.table, order=tuple(row["adds"] for row in rows))
    assert f"within {table.freed_km:g} km" in printed["rule"]
    # With no worth in any cell, only the table can decide where a unit goes.
    cells = replace(strategy.tactics.cells, weight=0 * strategy.tactics.cells.weight)
    blind = replace(strategy, tactics=replace(strategy.tactics.on_paper(table), cells=cells))
    score = evaluate(blind, world.on(findings.features.split.period("test")))
    assert score.cost.moves > 0 and score.to_json() == printed["comparison"]["after"]
    assert printed["comparison"]["before"] == plan["comparison"]["before"]
    assert printed["comparison"]["after"] != plan["comparison"]["after"]


def test_the_ladder_has_every_lever_and_the_page_shows_it(planned, report):
    plan = planned[1]
    rungs = plan["ladder"]
    assert [(rung["lever"], rung["allowed"]) for rung in rungs] == [
        (lever, lever in LEVERS[:4]) for lever in LEVERS
    ]
    assert rungs[3]["comparison"] == plan["comparison"]
    assert [rung["comparison"]["after"]["moves_per_day"] for rung in rungs[:3]] == [0] * 3
    total = rungs[-1]["comparison"]["gain"]["1"]["value"]
    assert sum(rung["adds"]["value"] for rung in rungs) == pytest.approx(total)
    assert b"+ posts (not allowed)" in render_plan(report)["report.html"]


def test_joint_learns_from_no_later_day_than_the_training_period(planned, crowded):
    findings, plan = planned
    later = pl.col("day") > findings.features.split.fit[-1]
    calls = crowded.calls.with_columns(priority=pl.when(later).then(1).otherwise("priority"))
    other = encode_plan(
        make_plan(replace(crowded, calls=calls), findings.features.settings, crowded.days[-3])
    )
    for key in ("allocation", "tactics"):
        assert entry(other, "joint").get(key) == entry(plan, "joint").get(key)
    assert entry(other, "joint")["validation"] != entry(plan, "joint")["validation"]


def test_only_the_allowed_levers_are_used_and_a_tight_limit_holds(crowded, demo_settings):
    settings = demo_settings(**QUICK, levers=["cover"])
    settings = settings.model_copy(update={"limits": LimitSettings(driving=0.1)})
    report = make_plan(crowded, settings)
    findings, plan = report.findings, encode_plan(report)
    assert "needs stations" in entry(plan, "greedy")["excluded"]
    found = next(t.strategy for c, t in findings.scored.items() if c.method == "joint")
    assert levers_used(found, findings.baseline.strategy) == ["cover"]
    training = findings.features.world.on(findings.features.split.fit)
    before, after = (evaluate(each, training) for each in (findings.baseline.strategy, found))
    assert after.cost.km <= 1.1 * before.cost.km


def test_shifts_and_the_users_posts_are_kept(crowded, demo_settings, tmp_path):
    shifts = [
        {"name": "day", "start": "07:00", "units": 7},
        {"name": "night", "start": "19:00", "units": 4},
    ]
    lat, lon = crowded.calls.select(pl.col("lat", "lon").median()).row(0)
    (tmp_path / "posts.csv").write_text(f"name,lat,lon\nMarket,{lat},{lon}\n")
    settings = demo_settings({"shifts": shifts}, **QUICK, levers=LEVERS, posts="posts.csv")
    unlimited = LimitSettings(lower_priority_mean=False, driving=False, area_points=False)
    settings = settings.model_copy(update={"limits": unlimited}).with_plan(time_limit_s=2)
    found = entry(encode_plan(make_plan(crowded, settings, None, tmp_path.joinpath)), "joint")
    for shift in shifts:
        units = [at["shifts"][shift["name"]]["units"] for at in found["allocation"].values()]
        assert (sum(units), max(units) <= 3) == (shift["units"], True)
    assert [(post["name"], post["proposed"]) for post in found["tactics"]["posts"]] == [
        ("Market", False)
    ]


def test_the_last_plan_stands_until_the_question_changes(planned, crowded, tmp_path):
    findings, plan = planned
    settings, day = findings.features.settings, crowded.days[-3] + timedelta(days=1)
    service = service_with(tmp_path, settings, plan)
    kept = encode_plan(make_plan(crowded, settings, day, service=service))
    assert (kept["method"], kept["origin"]) == ("previous", plan["origin"])
    assert kept["since_last_plan"] == {"date": plan["date"], "changes": []}
    assert (kept["allocation"], kept["tactics"]) == (plan["allocation"], plan["tactics"])
    assert kept["comparison"]["days"][0] > plan["all_weekdays"]["validation"][-1]

    fixed = encode_plan(make_plan(crowded, settings.with_plan(levers=()), day, service=service))
    assert fixed["method"] in ("current", "joint") and "tactics" not in fixed
    assert kept["cover_table"]["rows"] == plan["cover_table"]["rows"]
    assert fixed["cover_table"] is None
    assert "plan.levers leaves out" in entry(fixed, "previous")["excluded"]
    assert "rules for sending" in fixed["since_last_plan"]["changes"][-1]
    assert fixed["since_last_plan"]["changes"][0].startswith("Move ")


def test_advice_is_what_the_simulator_did_under_the_plan(planned, tmp_path):
    findings, plan = planned
    plan = json.loads(json.dumps(plan))
    plan["tactics"]["cover"] |= {"threshold": 0.001, "km_cost": 0, "discount": 0}
    plan["tactics"]["dispatch"] |= {"slack_km": 9, "km_cost": 0, "hold_at": 0}
    service_with(tmp_path, findings.features.settings, plan)
    world, advisor = findings.features.world, Advisor(tmp_path)
    world = replace(world, model=replace(world.model, out_of_service=0.0))
    strategy, actions, passed_over = strategy_from(plan, world.names), set(), 0
    usable = world.calls.with_row_index().filter("located", ambulances=1, cancelled=False)
    for call in usable.filter(pl.col("clock_min") < 1200).head(25).to_dicts():
        alone = world.take(np.arange(world.calls.height) == call["index"]).on([call["day"]])
        replay = OperationsSimulator(alone).replay(strategy)
        state = [
            {"unit": c.name, "status": "free", "station": c.station} for c in strategy.roster.crews
        ]
        sent = advisor.send(state, call["lat"], call["lon"], call["priority"]).unit
        assert sent == replay.trace()["unit"][0]
        passed_over += sent != trace(replace(strategy, tactics=None), alone)["unit"][0]
        advice = advisor.advise(
            [row | {"status": "busy"} if row["unit"] == sent else row for row in state]
        )
        made = replay.moves().select("unit", "to").rows() or [(None, None)]
        assert (advice.unit, advice.destination) == made[0]
        actions.add(advice.action)
    assert passed_over and "move" in actions


@pytest.mark.parametrize(
    "damage", [{"busy_share": 7}, {"cells": {}}, {"dispatch": {"reach_km": []}}]
)
def test_a_damaged_plan_gives_no_advice(planned, tmp_path, damage):
    findings, plan = planned
    service_with(tmp_path, findings.features.settings, plan | {"tactics": plan["tactics"] | damage})
    with pytest.raises(InputError, match="is damaged"):
        Advisor(tmp_path)


@pytest.mark.parametrize(
    ("levers", "cause"), [(["covers"], "no lever"), (["posts"], "lever cover")]
)
def test_wrong_levers_are_refused(demo, levers, cause):
    with pytest.raises(InputError, match=cause):
        with_overrides(demo.settings, levers=levers)
